"""Find the Subgraph or Prior that a config names."""

import sys
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from operator import attrgetter
from typing import TypeVar

from turbograph.complaints import suggest
from turbograph.errors import ConfigError

Plugin = TypeVar("Plugin")

ENTRY_POINT_GROUP = "turbograph.plugins"


@cache
def available() -> Mapping[str, str]:
    """The `module:Class` of every plugin that has a short name. Built-in names come first."""
    found = {x.name: f"{x.module}:{x.attr}" for x in entry_points(group=ENTRY_POINT_GROUP)}
    for package in ("turbograph.priors", "turbograph.subgraphs"):
        found.update({name: f"{package}:{name}" for name in import_module(package).__all__})
    return found


def find(name: str, base: type[Plugin]) -> type[Plugin]:
    """Look up a short name or `module:Class`. This imports the module, and so runs its code."""
    target = name if ":" in name else available().get(name)
    if target is None:
        colon = ":".join(name.rsplit(".", 1))
        remedy = f"did you mean {colon!r}?" if "." in name else suggest(name, available())
        raise ConfigError(f"unknown plugin {name!r}; {remedy}")
    module, _, attribute = target.partition(":")
    try:
        loaded = import_module(module)
    except (ImportError, AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise ConfigError(
            f"cannot load {name!r} ({error}); install its package or add its folder to PYTHONPATH"
        ) from error
    try:
        plugin = attrgetter(attribute)(loaded)
    except AttributeError:
        classes = (key for key, value in vars(loaded).items() if isinstance(value, type))
        raise ConfigError(
            f"cannot load {name!r}: no such class; {suggest(attribute, classes)}"
        ) from None
    if not (isinstance(plugin, type) and issubclass(plugin, base)):
        raise ConfigError(f"{name!r} is not a subclass of {base.__name__}; name one that is")
    return plugin


def name_of(plugin: type) -> str:
    """The name under which `find` gives this class again. Short names outlive moved modules."""
    short, module = plugin.__name__, plugin.__module__
    if short in available() and find(short, object) is plugin:
        return short
    # A package that exports it is a surer address than the module that it happens to be in.
    package = sys.modules.get(module.rpartition(".")[0])
    exported = short in getattr(package, "__all__", ()) and getattr(package, short, None) is plugin
    return f"{module.rpartition('.')[0] if exported else module}:{plugin.__qualname__}"
