"""What a DataArray's attributes say about its bands, and what rioxarray left in the file.

rioxarray keeps the tags of the first band only. It names its file, though, and numbers the bands.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError
from hsi_models.io.entries import meaning, numbers_of
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import annotate, noted
from hsi_models.io.scaling import scaled
from hsi_models.scenes.cube import Floats
from hsi_models.scenes.scene import Scene

Opener = Callable[[Any, Hints], Scene]

_PACKING = {
    "data gain values": ("scales", "scale_factor", "data_gain_values"),
    "data offset values": ("offsets", "add_offset", "data_offset_values"),
}


def with_raster_metadata(scene: Scene, array: Any, hints: Hints, open_file: Opener) -> Scene:
    """`array` has its bands last."""
    numbers = _band_indices(array)

    def kept(values: Any) -> Any:
        """The items of a list for the file's bands that the array still has."""
        is_whole = numbers is not None and len(values) > max(1, numbers.max())
        return np.asarray(values)[numbers] if is_whole else values

    entries, applied = _attribute_entries(array, kept)
    try:
        file = _file_behind(array, hints, open_file)
    except InputError as error:
        file, scene = None, noted(scene, f"Only the DataArray's own metadata is used: {error}.")
    scene = replace(scene, data=replace(scene.data, gain=None, offset=None))
    if file is not None and numbers is not None and numbers.max() < file.shape[2]:
        lists = {
            "band names": None if file.band_names is None else np.array(file.band_names),
            "fwhm_nm": file.fwhm,
            "bbl": file.good_bands,
            "data gain values": file.data.gain,
            "data offset values": file.data.offset,
        }
        known = {key: values[numbers] for key, values in lists.items() if values is not None}
        if file.axis and scene.axis is None:
            scene = replace(scene, axis=replace(file.axis, values=file.axis.values[numbers]))
        scene = annotate(scene, known, Hints())
        if (applied[0] == 1).all() and not applied[1].any():
            scene = annotate(scene, {"nodata": file.data.nodata}, hints)
        scene = noted(scene, *file.notes)
        if array.dims[:2] == ("y", "x") and scene.shape[:2] == file.shape[:2]:
            scene = replace(scene, rpcs=file.rpcs, crs=scene.crs or file.crs)
        elif scene.transform is None or not {"x", "xc"} & set(array.coords):
            note = "The DataArray has lost its georeferencing; give the file's path and a window."
            is_lost = file.transform or file.gcps or file.rpcs
            scene = noted(replace(scene, transform=None, gcps=()), *[note] * bool(is_lost))
    elif np.ndim(array.attrs.get("bbl", ())) == 0 and len(entries["bbl"]) < scene.shape[2]:
        note = "The DataArray has only its first band's 'bbl'. For the rest, give the file's path."
        scene = noted(scene, note)
    return _less_applied(annotate(scene, entries, hints), *applied)


def _band_indices(array: Any) -> NDArray[np.intp] | None:
    """Where the array's bands are in its file."""
    if array.dims[-1] != "band" or "band" not in array.coords:
        return None
    numbers = array["band"].values
    return numbers - 1 if numbers.dtype.kind in "iu" and numbers.min() >= 1 else None


def _file_behind(array: Any, hints: Hints, open_file: Opener) -> Scene | None:
    """Arithmetic drops the encoding, so an array that has one still holds its file's values."""
    source = array.encoding.get("source") if "rasterio_dtype" in array.encoding else None
    if not isinstance(source, str) or not Path(source).is_file():
        return None
    return open_file(source, replace(hints, variable=None, band_axis=None, pixel_order=None))


def _attribute_entries(
    array: Any, kept: Callable[[Any], Any]
) -> tuple[dict[str, Any], list[Floats]]:
    """Return the attributes for the bands at hand, and the gain and offset already applied."""
    attributes, entries, applied = array.attrs, {}, []
    for key, value in attributes.items():
        if meaning(key)[0] not in (None, *_PACKING) and key not in ("scale_factor", "add_offset"):
            is_list = meaning(key)[0] in ("wavelength", "fwhm", "bbl") and numbers_of(value).size
            entries[key] = kept(numbers_of(value)) if is_list else value
    if isinstance(names := attributes.get("long_name"), tuple | list):
        entries = {"band names": kept(names)} | entries
    for (name, keys), neutral in zip(_PACKING.items(), (1.0, 0.0), strict=True):
        pending = [attributes[key] for key in keys[:2] if key in attributes]
        # GDAL takes an ENVI header's gains as the scales, so those too are applied by now.
        done = [
            found[key] for found in (array.encoding, attributes) for key in keys if key in found
        ]
        values = kept(numbers_of([*pending, *done, neutral][0]))
        if len(values) not in (1, array.shape[-1]):
            if pending:
                raise InputError(f"the DataArray's '{keys[0]}' do not fit its bands; correct them")
            values = np.array([neutral])
        entries[name] = values
        applied.append(np.array([neutral]) if pending else values)
    return entries, applied


def _less_applied(scene: Scene, gain: Floats, offset: Floats) -> Scene:
    """Take out of the scene's scale the part that decoding has applied."""
    cube = scene.data
    left = (1 if cube.gain is None else cube.gain) / np.where(gain == 0, 1, gain)
    shift = (0 if cube.offset is None else cube.offset) - offset * left
    return replace(scene, data=scaled(cube, left, shift))
