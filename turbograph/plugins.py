"""Find the Subgraph or Prior that a config names."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from operator import attrgetter
from typing import Annotated, Any, TypeVar

from pydantic import PlainSerializer, PlainValidator, ValidationError

from turbograph.errors import ConfigError
from turbograph.messages import Prior
from turbograph.parameters import describe, suggest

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
    short, path = plugin.__name__, f"{plugin.__module__}:{plugin.__qualname__}"
    return short if short in available() and find(short, object) is plugin else path


def _to_prior(value: Any) -> Prior:
    if isinstance(value, Prior):
        return value
    fields = {"type": value} if isinstance(value, str) else value
    if not isinstance(fields, Mapping) or not isinstance(fields.get("type"), str):
        raise ValueError("must be a prior's name, or a table with its `type` and parameters")
    plugin = find(fields["type"], Prior)
    try:
        prior = plugin(**{name: field for name, field in fields.items() if name != "type"})
    except ValidationError as error:
        raise ValueError(describe(error, plugin.model_fields)) from None
    if fault := prior.fault():
        raise ValueError(f"{plugin.__name__} has {fault}")
    return prior


def _from_prior(prior: Prior) -> dict[str, Any]:
    return {"type": name_of(type(prior)), **prior.model_dump(mode="json", exclude_none=True)}


AnyPrior = Annotated[
    Prior, PlainValidator(_to_prior), PlainSerializer(_from_prior, when_used="json")
]
"""A field that holds a prior. A config gives it as `{ type = "Name", parameter = ... }`."""
