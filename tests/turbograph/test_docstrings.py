"""Every example in a docstring runs, and prints what it says."""

import doctest
import pkgutil
from importlib import import_module

import pytest

import turbograph

MODULES = [
    import_module(found.name)
    for found in pkgutil.walk_packages(turbograph.__path__, "turbograph.")
    if not found.name.endswith("__main__")
]
EXAMPLES = [
    test for module in MODULES for test in doctest.DocTestFinder().find(module) if test.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert doctest.DocTestRunner().run(example).failed == 0
