"""Take a config's graph apart at the solver, and put something simpler on one side."""

from typing import Any

import networkx as nx

from hsi_models.inference.settings import ENDMEMBERS, SOLVER
from turbograph import Config
from turbograph.configuration.rewiring import without
from turbograph.core.graph import owner

COORDINATES, PIXELS = f"{SOLVER}.coordinates", f"{SOLVER}.pixels"
VARIABILITY = f"{SOLVER}.variability"


def beyond(config: Config, *ports: str) -> set[str]:
    """The subgraphs that are reached through these ports of the solver, where they are wired."""
    wiring = config.wiring()
    rest = wiring.network.subgraph(name for name in wiring.network if name != SOLVER)
    ends = (end for port in ports for end in wiring.partners.get(port, ()))
    return {name for end in ends for name in nx.node_connected_component(rest, owner(end))}


def with_spectral_side(
    config: Config, name: str, entry: dict[str, Any], *also: str
) -> dict[str, Any]:
    """The config's data, with one subgraph in place of all at `left` and at the ports `also`."""
    data = without(config.to_dict(), beyond(config, ENDMEMBERS, *also))
    data["subgraphs"][name] = entry
    data["wires"].append([ENDMEMBERS, f"{name}.values"])
    data["first_messages"][f"{name}.values"] = "flat"
    data["schedule"]["steps"].insert(0, name)
    return data


def lacking(config: Config, names: set[str]) -> Config:
    return Config.from_dict(without(config.to_dict(), names)) if names else config
