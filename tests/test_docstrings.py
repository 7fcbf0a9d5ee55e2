"""Every public name explains itself and shows its arguments, and every example runs."""

import doctest
import inspect
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import hsi_models.subgraphs
import turbograph
from turbograph import ConfigError, Prior, Subgraph, load_config
from turbograph import subgraphs as parts

MODULES = [
    import_module(found.name)
    for package in (turbograph, hsi_models)
    for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    if not found.name.endswith("__main__")
]
EXAMPLES = [
    test for module in MODULES for test in doctest.DocTestFinder().find(module) if test.examples
]
EXPORTING = [module for module in (turbograph, hsi_models, *MODULES) if hasattr(module, "__all__")]
PUBLIC = {
    name: value
    for module in EXPORTING
    for name in module.__all__
    if inspect.isclass(value := getattr(module, name)) or inspect.isfunction(value)
    if not issubclass(value if inspect.isclass(value) else object, Exception)
}
SUBGRAPHS = [name for name, x in PUBLIC.items() if inspect.isclass(x) and issubclass(x, Subgraph)]


def unlisted_arguments(value):
    """Those that have no entry `name : type` under an underlined heading."""
    text = inspect.cleandoc(value.__doc__ or "")
    sections = re.findall(r"(?:Parameters|Attributes)\n-{10,}\n(.*?)(?:\n\n|\Z)", text, re.S)
    entries = re.findall(r"^(\w+(?:, \w+)*) : ", "\n".join(sections), re.M)
    listed = {one for entry in entries for one in entry.split(", ")}
    arguments = inspect.signature(value).parameters.values()
    return {x.name for x in arguments if x.kind is not x.VAR_KEYWORD} - listed - {"hold", "tie"}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_an_argument_that_is_only_mentioned_is_noticed():
    def blur(image, width, mode):
        """Blur by `width`.

        mode : str

        Parameters
        ----------
        image : ndarray
        """

    assert unlisted_arguments(blur) == {"width", "mode"}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_lists_every_argument_and_names_every_port(name):
    value = PUBLIC[name]
    text = inspect.cleandoc(value.__doc__)
    assert not unlisted_arguments(value)
    assert all(re.search(rf"\b{port.name}\b", text) for port in getattr(value, "ports", ()))
    if inspect.isclass(value) and issubclass(value, Subgraph | Prior):
        assert "::\n" in text, "it has no formula"
        assert all(
            x.kind is not x.VAR_KEYWORD for x in inspect.signature(value).parameters.values()
        )


def test_the_reference_lists_every_module_that_exports_names():
    page = Path(__file__).parents[1] / "docs/reference.md"
    listed = re.findall(r"^\| \[`([\w.]+)`\]", page.read_text(encoding="utf-8"), re.M)
    assert sorted(listed) == sorted(module.__name__ for module in EXPORTING)


@pytest.mark.parametrize("name", SUBGRAPHS)
def test_a_constructor_is_written_with_the_defaults_of_its_parameters(name):
    """An editor reads `__init__` as it is written. Stored state may be left out."""
    written = inspect.signature(PUBLIC[name].__init__).parameters
    for key, field in PUBLIC[name].Parameters.model_fields.items():
        if key in written or name in parts.__all__ or field.default is not None:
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
