"""A graph and its schedule as validated data, and the engine that it describes."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, JsonValue, ValidationError

from turbograph.configuration.rewiring import merged, with_joins, with_phases_placed, without
from turbograph.core.engine import Engine
from turbograph.core.graph import Graph, Wiring
from turbograph.core.phases import Phase
from turbograph.core.schedule import BY_ADDRESS, Schedule
from turbograph.core.search import Order, Search, Variant
from turbograph.core.subgraph import Subgraph
from turbograph.foundation import plugins
from turbograph.foundation.complaints import describe, suggest
from turbograph.foundation.display import Displayed
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.signatures import own_arguments

FORMAT = 1


def _without_none(value: Any) -> Any:
    """TOML has no null, so a key that is None is one that is left out."""
    if not isinstance(value, Mapping):
        return value
    return {key: _without_none(item) for key, item in value.items() if item is not None}


_Table = Annotated[dict[str, JsonValue], BeforeValidator(_without_none)]


class SubgraphConfig(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    type: str
    """A plugin's name, or `module:Class`."""
    parameters: _Table = {}
    """Its settings, and the first values of what it learns."""
    hold: tuple[str, ...] = ()
    """Parameters that EM leaves alone, such as ``"beta"`` or ``"slab.weights"``."""
    tie: tuple[str, ...] = ()
    """Parameters that have one value for all components: the mean of what each learns."""
    inputs: dict[str, str] = {}
    """For an argument of `__init__`, the input to give it, where their names differ."""

    def build(self, inputs: Mapping[str, Any], needed: Collection[str] = ()) -> Subgraph:
        """`needed` are arguments that have a default, but that this graph cannot do without."""
        plugin = plugins.find(self.type, Subgraph)
        data = {}
        for name, required in _data_arguments(plugin).items():
            source = self.inputs.get(name, name)
            if source in inputs:
                data[name] = inputs[source]
            elif required or name in self.inputs or name in needed:
                given = ", ".join(inputs) or "none"
                raise ConfigError(f"{self.type} needs the input {source!r}; the inputs are {given}")
        settings: dict[str, Any] = {**self.parameters, **({"tie": self.tie} if self.tie else {})}
        return plugin(**data, hold=self.hold, **settings)


class Config(Displayed, BaseModel):
    """Everything about a graph but its data. `load_config` reads one from TOML or a dict.

    Attributes
    ----------
    format : int
        The version of this layout.
    description : str
        Free text.
    subgraphs : dict
        By name: the plugin's `type`, its `parameters`, and which of them to `hold` or `tie`.
    wires : list of list of str
        Each lists the ports, as ``"subgraph.port"``, that share one array of variables.
    first_messages : dict
        By receiving port: ``"flat"``, or the name of an input that is a message.
    schedule : Schedule
        The order in which the subgraphs send, and when to stop.
    search : Search or None
        The copies of this graph that `run_search` compares.
    application : dict
        Settings of the program that runs the graph. turbograph only keeps them.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal[1] = 1
    description: str = ""
    wires: tuple[tuple[str, ...], ...]
    subgraphs: dict[str, SubgraphConfig]
    first_messages: Annotated[dict[str, str], BY_ADDRESS] = {}
    schedule: Schedule
    search: Search | None = None
    application: _Table = {}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Validate all that can be without data: keys, plugins, parameters, wires and schedule."""
        check_format(data)
        try:
            config = cls.model_validate(with_phases_placed(with_joins(data)))
        except ValidationError as error:
            tables = cls, Schedule, SubgraphConfig, Phase, Search, Variant, Order
            keys = {key for table in tables for key in table.model_fields}
            raise ConfigError(
                describe(error, keys | {"extends", "remove", "joins", "before"})
            ) from None
        for name, entry in config.subgraphs.items():
            try:
                _check_subgraph(entry)
            except ConfigError as error:
                raise ConfigError(f"subgraphs.{name}: {error}") from None
        config.schedule.check(config.wiring(), config.first_messages)
        config._check_learned()
        if config.search:
            config.search.judge()
            for name in config.search.variants:
                try:
                    config.variant(name)
                except ConfigError as error:
                    raise type(error)(f"search.variants.{name}: {error}") from None
        return config

    def to_dict(self) -> dict[str, Any]:
        """As plain data, which TOML and JSON can hold."""
        data = self.model_dump(mode="json", exclude_none=True)
        if self.search:
            data["search"] = self.search.model_dump(mode="json", exclude_defaults=True)
        phases = self.schedule.model_dump(mode="json", exclude_defaults=True).get("phases")
        data["schedule"]["phases"] = phases
        if not phases:
            del data["schedule"]["phases"]
        for entry in data["subgraphs"].values():
            if not entry["tie"]:
                del entry["tie"]
        return data

    def wiring(self) -> Wiring:
        """The ports and the wires, which need no data."""
        ports = {
            name: plugins.find(entry.type, Subgraph).ports for name, entry in self.subgraphs.items()
        }
        return Wiring(ports, self.wires, self.schedule.always_frozen)

    def variant(self, name: str) -> "Config":
        """The graph as one of the search's variants changes it."""
        changes = self.search.variants.get(name) if self.search else None
        if changes is None or not (changes.remove or changes.subgraphs):
            return self
        data = without(self.model_copy(update={"search": None}).to_dict(), changes.remove)
        return Config.from_dict(merged(data, {"subgraphs": changes.subgraphs}))

    def during(self, *phases: str) -> "Config":
        """Some of the phases alone, without the subgraphs that take part in none of them.

        With the parameters that earlier phases learned, this applies a model to other data.
        """
        known, wiring, data = self.schedule.phases, self.wiring(), self.to_dict()
        for name in {*phases} - known.keys():
            raise ConfigError(f"there is no phase {name!r}; {suggest(name, known)}")
        running = {one for name in phases for one in known[name].part(wiring).subgraphs}
        data["schedule"]["phases"] = {name: data["schedule"]["phases"][name] for name in phases}
        if phases[0] != next(iter(known)):
            data.pop("search", None)
        data = without(data, self.subgraphs.keys() - running)
        for port in known[phases[0]].freeze:
            if port in self.first_messages:
                data["first_messages"][port] = self.first_messages[port]
        return Config.from_dict(data)

    def _check_learned(self) -> None:
        """A phase may name a parameter that a replaced plugin lacks, but may not misspell one."""
        for name, phase in self.schedule.stages.items():
            for subgraph, entry in self.subgraphs.items():
                fields = plugins.find(entry.type, Subgraph).Parameters.model_fields
                for key in (phase.learned_of(subgraph) or set()) - fields.keys():
                    if get_close_matches(key, fields, cutoff=0.8):
                        problem = f"{subgraph} has no parameter {key!r}; {suggest(key, fields)}"
                        raise ConfigError(f"phase {name}: {problem}")

    def plugin(self, subgraph: str) -> type[Subgraph]:
        """The class of one of the subgraphs."""
        return plugins.find(self.subgraphs[subgraph].type, Subgraph)

    def inputs_of(self, subgraph: str) -> set[str]:
        """The inputs that one subgraph can take."""
        renamed = self.subgraphs[subgraph].inputs
        return {renamed.get(name, name) for name in _data_arguments(self.plugin(subgraph))}

    def input_names(self) -> dict[str, bool]:
        """Every input that `build` can take, and whether it must be given."""
        names = {name: True for name in self.first_messages.values() if name != "flat"}
        if self.search and self.search.restarts > 1:
            names["seed"] = False
        for subgraph, entry in self.subgraphs.items():
            needed = {*entry.inputs, *self._unreplaced(subgraph)}
            for argument, required in _data_arguments(self.plugin(subgraph)).items():
                name = entry.inputs.get(argument, argument)
                names[name] = names.get(name, False) or required or argument in needed
        if self.search and self.search.order.values:
            names[self.search.order.input] = False
        return names

    def build(self, **inputs: Any) -> Engine:
        """Make the engine. Each subgraph is given the inputs that its `__init__` names."""
        subgraphs = {
            name: entry.build(inputs, self._unreplaced(name))
            for name, entry in self.subgraphs.items()
        }
        choices = {"flat": "flat", **inputs}
        for address, source in self.first_messages.items():
            if source not in choices:
                raise ConfigError(
                    f"the first message to {address} is the missing input {source!r}; "
                    f"{suggest(source, choices)}"
                )
        first = {address: choices[source] for address, source in self.first_messages.items()}
        graph = Graph(subgraphs, self.wires, self.schedule.always_frozen)
        return Engine(graph, self.schedule, first)

    def _unreplaced(self, subgraph: str) -> set[str]:
        """The subgraph's arguments for which a wire could stand in, but none does."""
        wired = {end for wire in self.wires for end in wire}
        ports = self.plugin(subgraph).ports
        return {x.replaces for x in ports if x.replaces and f"{subgraph}.{x.name}" not in wired}


def check_format(data: Mapping[str, Any]) -> None:
    """This comes first, since a newer format could mean anything by its other keys."""
    version = data.get("format", FORMAT)
    if type(version) is not int or version < 1:
        raise ConfigError(f"format is {version!r}; write format = {FORMAT}, without quotes")
    if version > FORMAT:
        raise ConfigError(f"format {version} is newer than {FORMAT}; upgrade turbograph-hsi")


def _check_subgraph(entry: SubgraphConfig) -> None:
    plugin = plugins.find(entry.type, Subgraph)
    plugin.validate(entry.parameters, entry.hold, entry.tie)
    arguments = _data_arguments(plugin)
    for name in entry.inputs:
        if name not in arguments:
            raise ConfigError(f"{entry.type} takes no input {name!r}; {suggest(name, arguments)}")


def _data_arguments(plugin: type[Subgraph]) -> dict[str, bool]:
    """Whether each named argument of `__init__` is required. `**keywords` lead to the bases."""
    arguments: dict[str, bool] = {}
    own = True
    for base in plugin.__mro__[: plugin.__mro__.index(Subgraph)]:
        if "__init__" not in vars(base):
            continue
        declared = own_arguments(base)
        for item in declared:
            if item.kind in (item.POSITIONAL_OR_KEYWORD, item.KEYWORD_ONLY):
                arguments.setdefault(item.name, own and item.default is item.empty)
        if all(item.kind is not item.VAR_KEYWORD for item in declared):
            break
        # Without `*data` to pass on, the class supplies whatever its base requires.
        own = own and any(item.kind is item.VAR_POSITIONAL for item in declared)
    return {name: required for name, required in arguments.items() if name not in ("hold", "tie")}
