"""Configs that were written for an earlier release, brought up to today's.

Release 0.2.0 had no phases and no search in its configs: `unmix` did that work itself. These
functions take a config's plain data, and give it the tables that now say the same.
"""

from copy import deepcopy
from typing import Any

from hsi_models.configs import shipped
from turbograph import Config
from turbograph.configuration.rewiring import merged
from turbograph.core.phases import behind

UPGRADED = (
    "This config is the default of release 0.1.0, whose corrections are gone from VariableMixing. "
    "It was run with the anchor, the normalised prior and the search that replace them."
)
_OLD_SLAB = {"type": "NonNegativeGaussianMixture", "terms": 3, "resolution": 0.25}
_OLD_MAPPING = 6
_MOVED = {
    "price_of_faces": "variants.facets.penalty",
    "price_of_material": "order.penalty",
    "price_of_unknown": "criterion.unknown_penalty",
    "residual_weight": "criterion.residual_weight",
    "order_weight": "criterion.order_weight",
    "negligible_residual": "criterion.negligible_residual",
}
"""Keys of `application`, and their places in `search`."""
_RENAMED = {"contest": "search", "distinctness": "search"}


def todays_application(table: dict[str, Any]) -> dict[str, Any]:
    names = {
        key: _RENAMED.get(str(table[key]), table[key]) for key in table.keys() & {"start", "order"}
    }
    return {key: value for key, value in table.items() if key not in _MOVED} | names


def is_first_default(config: Config) -> bool:
    """Whether this is a full copy of the default of release 0.1.0."""
    parts = config.subgraphs
    return (
        not config.schedule.phases
        and parts["mixing"].type == shipped("subgraphs.mixing.type")
        and "amplitude" in parts
        and parts["amplitude"].type == "SupportLink"
        and "price_of_faces" not in config.application
        and "anchor" not in parts
    )


def for_learning(config: Config) -> Config:
    """With phases, non-negativity and a search, if it lacks them or sets them by earlier keys."""
    if is_first_default(config):
        config = Config.from_dict(_second_default(config.to_dict()))
    data = config.to_dict()
    framed = "projection" in config.input_names()
    if not config.schedule.phases:
        _add_phases(data, config, "default" if framed else "hut-amp")
    rules, old = todays_application(data["application"]), data["application"]
    if "search" in (rules.get("start"), rules.get("order")):
        search = data.setdefault("search", shipped("search", "default" if framed else "hut-ep"))
        if rules.get("order") == "search" and "order" not in search:
            data["search"] = search | {
                key: shipped(f"search.{key}") for key in ("criterion", "order")
            }
        for key in old.keys() & _MOVED.keys():
            _set_if_used(data, _MOVED[key].split("."), old[key])
    data["application"] = rules
    return config if data == config.to_dict() else Config.from_dict(data)


def for_mapping(config: Config, solver: dict[str, Any]) -> Config:
    """With the mapping that its own release gave it. `solver` has the stored parameters."""
    if config.schedule.phases:
        return config
    data = config.to_dict()
    if solver.get("covariances") is not None:
        data["subgraphs"]["mixing"]["type"] = "hsi_models.legacy.mixing:StoredMixing"
        import hsi_models.legacy.mixing  # noqa: F401  Once imported, it needs no trust.
    mapping = shipped("schedule.phases.map") | {"without": [], "iterations": _OLD_MAPPING}
    data["schedule"]["phases"] = {"map": mapping}
    data["first_messages"].setdefault("mixing.left", "left_held")
    return Config.from_dict(data)


def _add_phases(data: dict[str, Any], config: Config, like: str) -> None:
    """Those of a shipped config, with this one's own names for the priors at the solver's ports."""
    wiring, phases = config.wiring(), deepcopy(shipped("schedule.phases", like))
    own = {
        "coherence": sorted(behind(wiring, ["mixing.pixels"])),
        "anchor": sorted(behind(wiring, ["mixing.coordinates"])),
    }
    for phase in phases.values():
        for key in phase.keys() & {"without", "learn"}:
            if isinstance(phase[key], list):
                phase[key] = [name for one in phase[key] for name in own.get(one, [one])]
    data["subgraphs"].setdefault("nonnegative", shipped("subgraphs.nonnegative", like))
    data["first_messages"].setdefault("mixing.left", "left_held")
    data["schedule"]["phases"] = phases


def _set_if_used(data: dict[str, Any], path: list[str], value: Any) -> None:
    search = data["search"]
    if path[0] == "variants" and path[1] not in search.get("variants", {}):
        return
    if path[0] == "criterion" and "type" not in search.get("criterion", {}):
        return
    for key in reversed(path):
        value = {key: value}
    data["search"] = merged(search, value)


def _second_default(data: dict[str, Any]) -> dict[str, Any]:
    """The same choices as a full copy of the default of 0.1.0 makes, on today's subgraphs."""
    parts, new = data["subgraphs"], shipped("subgraphs")
    link = parts["amplitude"]
    link["type"] = new["amplitude"]["type"]
    if link["parameters"].get("slab", _OLD_SLAB) == _OLD_SLAB:
        link["parameters"] = new["amplitude"]["parameters"]
    parts["anchor"] = new["anchor"]
    if parts.get("space", {}).get("type") == new["space"]["type"]:
        parts["space"] = new["space"]
        parts.setdefault("coherence", new["coherence"])
    data["schedule"] |= {key: shipped(f"schedule.{key}") for key in ("monotone", "gain_tolerance")}
    data["schedule"]["damping"].pop("spectra.values", None)
    if data["application"].get("start") == "clusters":
        data["application"]["start"] = "search"
    return data
