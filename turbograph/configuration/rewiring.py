"""Add a subgraph to a config, or take one out, without listing its wires and steps again.

These work on a config's plain data. What is malformed is left for validation to name.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any

from turbograph.core.graph import owner
from turbograph.core.schedule import by_address
from turbograph.foundation.complaints import suggest
from turbograph.foundation.errors import ConfigError

_MALFORMED = (AttributeError, KeyError, TypeError)


def with_joins(data: Mapping[str, Any]) -> Mapping[str, Any]:
    """Turn each subgraph's `joins`, from its own ports to others, into wires and a step."""
    with suppress(*_MALFORMED):
        if any("joins" in entry for entry in data["subgraphs"].values()):
            joined = _editable(data)
            for name, entry in joined["subgraphs"].items():
                joins = entry.pop("joins", {})
                if not (isinstance(joins, Mapping) and all(type(x) is str for x in joins.values())):
                    raise ConfigError(
                        f'subgraphs.{name}: write each join as joins.PORT = "subgraph.port"'
                    )
                for port, host in joins.items():
                    _join(joined, f"{name}.{port}", host)
            return joined
    return data


def with_phases_placed(data: Mapping[str, Any]) -> Mapping[str, Any]:
    """Move each phase that says `before` in front of the one that it names."""
    with suppress(*_MALFORMED):
        phases = data["schedule"]["phases"]
        order = list(phases)
        for name, phase in phases.items():
            if "before" in phase:
                order.remove(name)
                if (later := phase["before"]) not in order:
                    raise ConfigError(f"phase {name}: no phase {later!r}; {suggest(later, order)}")
                order.insert(order.index(later), name)
        placed = {name: {k: v for k, v in phases[name].items() if k != "before"} for name in order}
        return {**data, "schedule": {**data["schedule"], "phases": placed}}
    return data


def _join(data: dict[str, Any], address: str, host: str) -> None:
    wires, steps = data["wires"], data["schedule"]["steps"]
    if not any(address in wire for wire in wires):
        if shared := next((wire for wire in wires if host in wire), None):
            shared.append(address)
        else:
            wires.append([host, address])
            data["first_messages"] = {host: "flat", **data["first_messages"]}
    if owner(address) not in map(owner, steps):
        turns = [turn for turn, step in enumerate(steps, 1) if step in (host, owner(host))]
        steps.insert(max(turns, default=len(steps)), owner(address))


def merged(base: Any, changes: Any) -> Any:
    """Tables merge, but a new `type` keeps only `joins`: the other keys were for the old type."""
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    if changes.get("type", base.get("type")) != base.get("type"):
        return {key: base[key] for key in base.keys() & {"joins"}} | dict(changes)
    return {**base, **{key: merged(base.get(key), value) for key, value in changes.items()}}


def without(data: Mapping[str, Any], removed: Iterable[Any]) -> dict[str, Any]:
    """Take out subgraphs by name, ports from their wires by address, and wires by their ports."""
    if not isinstance(removed, list | tuple | set):
        raise ConfigError("remove must be a list of subgraphs, ports or wires; put it in brackets")
    rest = _editable(data)
    names = {*rest["subgraphs"], *(end for wire in rest["wires"] for end in wire)}
    gone = {str(name) for item in removed for name in (item if isinstance(item, list) else [item])}
    for name in gone - names:
        raise ConfigError(f"remove: there is no subgraph or port {name!r}; {suggest(name, names)}")
    wires = [[end for end in wire if not {end, owner(end)} & gone] for wire in rest["wires"]]
    gone |= {end for wire in wires if len(wire) < 2 for end in wire}

    def kept(address: str) -> bool:
        return not {address, owner(address)} & gone

    rest["wires"] = [wire for wire in wires if len(wire) > 1]
    rest["subgraphs"] = {name: entry for name, entry in rest["subgraphs"].items() if kept(name)}
    rest["first_messages"] = {end: one for end, one in rest["first_messages"].items() if kept(end)}
    schedule = rest["schedule"]
    for key in schedule.keys() & {"steps", "watch"}:
        schedule[key] = list(filter(kept, schedule[key]))
    schedule["damping"] = {end: step for end, step in schedule["damping"].items() if kept(end)}
    with suppress(*_MALFORMED):
        _forget(rest, gone)
    return rest


def _forget(data: dict[str, Any], gone: set[str]) -> None:
    """Take the subgraphs that are gone out of the phases and the search."""
    variants = data.get("search", {}).get("variants", {}).values()
    for table in (*data["schedule"].get("phases", {}).values(), *variants):
        for key in ("without", "freeze", "learn", "steps", "remove"):
            if isinstance(table.get(key), list | tuple):
                table[key] = [name for name in table[key] if owner(name) not in gone]
        for name in gone & table.get("subgraphs", {}).keys():
            del table["subgraphs"][name]


def _editable(data: Mapping[str, Any]) -> dict[str, Any]:
    copy = {"subgraphs": {}, **deepcopy(dict(data))}
    copy["wires"] = [list(wire) for wire in copy.get("wires", ())]
    copy["first_messages"] = by_address(copy.get("first_messages", {}))
    schedule = copy.setdefault("schedule", {})
    schedule["steps"] = list(schedule.get("steps", ()))
    schedule["damping"] = by_address(schedule.get("damping", {}))
    return copy
