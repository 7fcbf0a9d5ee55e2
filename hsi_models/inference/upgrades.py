"""Configs that an earlier release stored, brought up to what its plugins now need for learning."""

from hsi_models.inference.settings import SOLVER, Settings, load_settings

_OLD_SLAB = {"type": "NonNegativeGaussianMixture", "terms": 3, "resolution": 0.25}
UPGRADED = (
    "This config is the default of release 0.1.0, whose corrections are gone from VariableMixing. "
    "It was run with the anchor, the normalised prior and the contest that replace them."
)


def upgraded(settings: Settings) -> Settings | None:
    """The same choices on today's default, if this is a full copy of the default of 0.1.0."""
    data, default = settings.graph.to_dict(), load_settings("default").graph.to_dict()
    parts, new = data["subgraphs"], default["subgraphs"]
    if not (
        parts[SOLVER]["type"] == new[SOLVER]["type"]
        and parts.get("amplitude", {}).get("type") == "SupportLink"
        and "price_of_faces" not in data["application"]
        and "anchor" not in parts
    ):
        return None
    link = parts["amplitude"]
    link["type"] = new["amplitude"]["type"]
    if link["parameters"].get("slab", _OLD_SLAB) == _OLD_SLAB:
        link["parameters"] = new["amplitude"]["parameters"]
    if parts.get("space", {}).get("type") == new["space"]["type"]:
        parts["space"] = new["space"]
    parts["anchor"] = new["anchor"] | {"joins": {"coordinates": f"{SOLVER}.coordinates"}}
    if parts.get("space", {}).get("type") == new["space"]["type"] and "coherence" not in parts:
        parts["coherence"] = new["coherence"] | {"joins": {"values": f"{SOLVER}.pixels"}}
    data["schedule"] |= {key: default["schedule"][key] for key in ("monotone", "gain_tolerance")}
    data["schedule"]["damping"].pop("spectra.values", None)
    if settings.application.start == "clusters":
        data["application"]["start"] = "contest"
    return load_settings(data)
