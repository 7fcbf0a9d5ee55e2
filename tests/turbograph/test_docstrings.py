"""Every public name explains itself and shows its arguments, and every example runs."""

import doctest
import inspect
import pkgutil
import re
from importlib import import_module

import numpy as np
import pytest

import turbograph
from turbograph import ConfigError, Prior, Subgraph, load_config
from turbograph import subgraphs as parts

MODULES = [
    import_module(found.name)
    for found in pkgutil.walk_packages(turbograph.__path__, "turbograph.")
    if not found.name.endswith("__main__")
]
EXAMPLES = [
    test for module in MODULES for test in doctest.DocTestFinder().find(module) if test.examples
]
PUBLIC = {
    name: value
    for module in (turbograph, *MODULES)
    for name in getattr(module, "__all__", ())
    if inspect.isclass(value := getattr(module, name)) or inspect.isfunction(value)
    if not issubclass(value if inspect.isclass(value) else object, Exception)
}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_lists_every_argument_and_names_every_port(name):
    value = PUBLIC[name]
    text = inspect.cleandoc(value.__doc__)
    entries = re.findall(r"^(\w+(?:, \w+)*) : ", text, re.M)
    listed = {one for entry in entries for one in entry.split(", ")}
    arguments = inspect.signature(value).parameters.values()
    named = {x.name for x in arguments if x.kind is not x.VAR_KEYWORD}
    assert named - {"hold", "tie"} <= listed
    assert all(re.search(rf"\b{port.name}\b", text) for port in getattr(value, "ports", ()))
    if inspect.isclass(value) and issubclass(value, Subgraph | Prior):
        assert "::\n" in text, "it has no formula"
        assert len(named) == len(arguments)


@pytest.mark.parametrize("name", parts.__all__)
def test_a_constructor_is_written_with_the_defaults_of_its_parameters(name):
    """An editor reads `__init__` as it is written."""
    written = inspect.signature(PUBLIC[name].__init__).parameters
    for key, field in PUBLIC[name].Parameters.model_fields.items():
        expected = inspect.Parameter.empty if field.is_required() else field.default
        assert written[key].default == expected


def test_a_subclass_s_default_holds_unless_the_caller_gives_a_value():
    class Patient(parts.LinearVAMP):
        class Parameters(parts.LinearVAMP.Parameters):
            iterations: int = 99
            extra: int = 0

    assert Patient(np.eye(2), hold="extra").parameters.iterations == 99
    given = Patient(np.eye(2), iterations=10, extra=1, hold="step")
    assert (given.parameters.iterations, given.parameters.extra, given.hold) == (10, 1, {"step"})
    assert inspect.signature(Patient).parameters["iterations"].default == 99
    with pytest.raises(ConfigError, match="prior"):
        parts.Independent()


def test_a_listed_parameter_is_not_an_input_of_a_config():
    assert load_config("hut-amp").inputs_of("space") == {"grid"}
