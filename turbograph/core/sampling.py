"""A draw of every variable in a graph, each from those that it depends on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from turbograph.core.subgraph import Subgraph
from turbograph.foundation.errors import ConfigError


class _UndrawnError(KeyError):
    """A subgraph asked for a port's values, and must wait until they are drawn."""


class _Given(dict[str, Any]):
    def __missing__(self, port: str) -> Any:
        raise _UndrawnError(port)


def draw_all(
    subgraphs: Mapping[str, Subgraph],
    partners: Mapping[str, Sequence[str]],
    known: Mapping[str, Any],
    random: np.random.Generator,
) -> dict[str, Any]:
    """Ancestral sampling. `known` values, by port, stand in for whatever would be drawn there."""
    values = {end: value for port, value in known.items() for end in (port, *partners[port])}
    drawn_by: dict[str, str] = {}
    waiting = dict.fromkeys(subgraphs, "")
    while waiting:
        before = len(waiting)
        for name in list(waiting):
            ports = [port.name for port in subgraphs[name].ports]
            wired = {port: end for port in ports if (end := f"{name}.{port}") in partners}
            given = _Given({port: values[end] for port, end in wired.items() if end in values})
            try:
                drawn = subgraphs[name].sample(given, random)
            except _UndrawnError as missing:
                waiting[name] = missing.args[0]
                continue
            except NotImplementedError as error:
                if not all(end in values and end not in drawn_by for end in wired.values()):
                    raise ConfigError(f"cannot sample {name}: {error}") from None
                drawn = {}
            del waiting[name]
            for key, value in drawn.items():
                address = f"{name}.{key}"
                if address in drawn_by:
                    raise ConfigError(
                        f"both {drawn_by[address]} and {address} are priors on one variable, and "
                        "their product cannot be sampled; give its values, or leave one out"
                    )
                if address not in values and (key in wired or key not in ports):
                    ends = (address, *partners.get(address, ()))
                    values |= dict.fromkeys(ends, value)
                    drawn_by |= dict.fromkeys(ends, address)
        if len(waiting) == before:
            lacking = ", ".join(f"{name}.{port}" for name, port in waiting.items())
            raise ConfigError(f"nothing draws {lacking}; wire in a prior, or give the values")
    return values
