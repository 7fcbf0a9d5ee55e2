"""Go on with a run of release 0.1.0, which read EMIT as its swath and NEON unscaled."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from hsi_models.cli.display import warn
from hsi_models.errors import InputError

if TYPE_CHECKING:
    from hsi_models.scenes.scene import Scene


def without_driver(scene: "Scene", shape: tuple[int, ...]) -> "Scene":
    """The product's array as stored, if that is the `shape` that the run saw. Else `scene`."""
    from hsi_models.io.products.lookup import LookupStore
    from hsi_models.io.reading import read_scene

    store = scene.data.store
    is_mapped, is_scaled = isinstance(store, LookupStore), scene.data.gain is not None
    if scene.source is None or not (is_mapped or is_scaled):
        return scene
    source: dict[str, Any] = scene.source | {"band_axis": 2}
    if "window" in source:  # An open end was recorded as the map's edge, not the swath's.
        spans = zip(source["window"], store.shape, strict=False)
        source["window"] = [(start, None if end == edge else end) for (start, end), edge in spans]
    with suppress(InputError):  # from a format that has no axes to name
        stored = read_scene(**source)
        if stored.shape == shape and (is_mapped or stored.data.gain is None):
            warn(
                "the run is from release 0.1.0, so the scene is read as it was then, with "
                "--band-axis 2; unmix it afresh for georeferenced maps"
            )
            return stored
    return scene
