"""Find the Subgraph or Prior that a config names."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from inspect import getattr_static
from operator import attrgetter
from types import ModuleType
from typing import TypeVar

from turbograph.foundation.complaints import suggest
from turbograph.foundation.errors import ConfigError, TurboError

Plugin = TypeVar("Plugin")

ENTRY_POINT_GROUP = "turbograph.plugins"

_may_import = ContextVar("may_import", default=True)
_found: set[str] = set()


class NotImportedError(TurboError):
    """No ConfigError, so that it passes through validation as it is."""

    def __init__(self, module: str) -> None:
        super().__init__(f"the module {module!r} may not be imported here; import it beforehand")
        self.module = module


@contextmanager
def imports(*, allowed: bool) -> Iterator[None]:
    """Unless `allowed`, `find` gives only built-in, installed and already imported classes."""
    token = _may_import.set(allowed)
    try:
        yield
    finally:
        _may_import.reset(token)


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
    if not (_may_import.get() or target in available().values() or _is_at_hand(module, attribute)):
        raise NotImportedError(module)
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
    _found.add(target)
    return plugin


def _is_at_hand(module: str, attribute: str) -> bool:
    """Whether looking it up runs no new code. A lazy module imports what it is asked for."""
    holder: object = sys.modules.get(module)
    if holder is None:
        return False
    if f"{module}:{attribute}" in _found:
        return True
    for name in attribute.split("."):
        if type(holder) is not ModuleType and not issubclass(type(holder), type):
            return False
        if (inner := getattr_static(holder, name, None)) is None:
            return "__getattr__" not in vars(holder)  # Then `find` says that it does not exist.
        holder = inner
    return issubclass(type(holder), type)


def name_of(plugin: type) -> str:
    """The name under which `find` gives this class again. Short names outlive moved modules."""
    short, module = plugin.__name__, plugin.__module__
    if short in available() and find(short, object) is plugin:
        return short
    # A package that exports it is a surer address than the module that it happens to be in.
    package = sys.modules.get(module.rpartition(".")[0])
    exported = short in getattr(package, "__all__", ()) and getattr(package, short, None) is plugin
    return f"{module.rpartition('.')[0] if exported else module}:{plugin.__qualname__}"
