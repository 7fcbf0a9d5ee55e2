"""xarray DataArrays. Nothing here imports xarray, which stays optional."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.conventions import (
    band_axis_of,
    crs_of,
    transform_of,
    unpack,
    unpacked,
    valid_range,
)
from hsi_models.io.entries import meaning, numbers_of, text_of
from hsi_models.io.formats.rioxarray import Opener, with_raster_metadata
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import annotate, noted
from hsi_models.io.units import is_unit
from hsi_models.io.variables import Variables, arrange_lone
from hsi_models.scenes.cube import ArrayStore
from hsi_models.scenes.scene import Scene


def from_dataarray(array: Any, hints: Hints, open_file: Opener) -> Scene:
    """Wrap a DataArray. One that is backed by a file or by Dask is not loaded."""
    if array.ndim > 3:
        array = array.squeeze([name for name in array.dims if array.sizes[name] == 1])
    if array.ndim not in (2, 3):
        raise InputError(
            f"the DataArray has the dimensions {array.dims}; "
            "select from it until one is left for bands, and one or two for pixels"
        )
    bands = _band_dimension(array, hints)
    array = array.transpose(..., bands)
    choice = arrange_lone(array.shape, array.dtype, Hints(band_axis=-1), array.__getitem__)
    values = array.variable if array.ndim == 3 else array.values[:, None]
    cube = unpack(ArrayStore(values), array.attrs)
    if {"scale_factor", "add_offset"} & array.encoding.keys():
        cube = replace(cube, valid_range=_decoded_range(array))

    along = {str(name): c for name, c in array.coords.items() if c.dims == (bands,)}
    is_named = any(meaning(name)[0] == "wavelength" for name in along)
    if bands in along and is_unit(text_of(along[bands].attrs.get("units"))) and not is_named:
        along["wavelength"] = along[bands]
    vectors = {name: vector for name, vector in along.items() if vector.dtype.kind in "biuf"}

    def units(name: str) -> str | None:
        return text_of(vectors[name].attrs.get("units") or array.attrs.get("wavelength_units"))

    shapes = {name: vector.shape for name, vector in vectors.items()}
    variables = Variables(shapes, lambda name: unpacked(vectors[name], vectors[name].attrs))
    placement, notes = _placement(array)
    scene = noted(replace(variables.scene(choice, cube, hints, units), **placement), *notes)
    if bands in along and along[bands].dtype.kind in "UO":
        scene = annotate(scene, {"band names": along[bands].values}, hints)
    return with_raster_metadata(scene, array, hints, open_file)


def _band_dimension(array: Any, hints: Hints) -> Any:
    axis = hints.band_axis
    if axis is None:
        for name, coordinate in array.coords.items():
            if meaning(name)[0] == "wavelength" and coordinate.ndim == 1:
                return coordinate.dims[0]
        axis = band_axis_of([str(name) for name in array.dims])
    if axis is None or not -array.ndim <= axis < array.ndim:
        raise InputError(
            f"cannot tell which of the dimensions {array.dims} holds the bands; "
            "rename it to 'band', or give read_scene its band_axis"
        )
    return array.dims[axis]


def _decoded_range(array: Any) -> tuple[float, float] | None:
    """xarray unpacks the values, but leaves their valid range packed."""
    packing = array.encoding
    dtype = np.dtype(packing.get("dtype", array.dtype))
    limits = valid_range({**packing, **array.attrs}, dtype)
    if limits is None:
        return None
    leeway = 0.5 if dtype.kind in "iu" else 1e-6 * np.abs(limits)  # for rounding
    ends = (limits + leeway * np.array([-1, 1])) * packing.get("scale_factor", 1)
    low, high = np.sort(ends + packing.get("add_offset", 0)).tolist()
    return low, high


def _placement(array: Any) -> tuple[dict[str, Any], tuple[str, ...]]:
    name = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping") or "spatial_ref"
    mapping = array.coords[name].attrs if name in array.coords else array.attrs
    scalars = {key: c for key, c in array.coords.items() if c.ndim == 0}
    # A coordinate that holds a grid mapping has a value that means nothing.
    values = {key: c.values.item() for key, c in scalars.items() if not c.attrs and key != name}
    crs, notes = crs_of(mapping, array.attrs, *(c.attrs for c in scalars.values()), values)
    transform = _transform(array, numbers_of(mapping.get("GeoTransform")))
    points = mapping.get("gcps") if transform is None else None
    features = (json.loads(points) if isinstance(points, str) else points or {}).get("features", ())
    gcps = tuple(
        (f["properties"]["row"], f["properties"]["col"], *(*f["geometry"]["coordinates"], 0.0)[:3])
        for f in features
    )
    return {"crs": crs, "transform": transform, "gcps": gcps}, notes


def _transform(array: Any, stated: Any) -> tuple[float, ...] | None:
    """Trust the coordinates before GDAL's `stated` transform, which slicing leaves as it was."""
    if array.ndim < 3:
        return None
    pixels = array.dims[:2]
    stated = tuple((stated[[1, 2, 0, 4, 5, 3]] + 0.0).tolist()) if len(stated) == 6 else None
    grid = {
        str(name): unpacked(array[name], array[name].attrs)
        for name in pixels
        if name in array.coords
    }
    found: tuple[float, ...] | None
    if all(name in array.coords and array[name].ndim == 2 for name in ("xc", "yc")):
        found = _fit_plane(*(array[name].transpose(*pixels).values for name in ("xc", "yc")))
    elif grid:
        found = _from_corners(transform_of(grid), numbers_of(array.attrs.get("transform")))
    else:
        found = stated if pixels == ("y", "x") else None
    if found and stated and np.allclose(found, stated, rtol=0, atol=1e-6 * np.abs(found[:2]).max()):
        found = stated
    return None if found == (1, 0, 0, 0, 1, 0) else found


def _from_corners(found: tuple[float, ...] | None, stated: Any) -> tuple[float, ...] | None:
    """stackstac's coordinates are pixels' corners, which shows against its `transform`."""
    if found is None or len(stated) not in (6, 9) or not (found[0] and found[4]):
        return found
    a, b, c, d, e, f = found
    shifts = np.array([(c - stated[2]) / a, (f - stated[5]) / e])
    is_cornered = np.allclose([a, e], stated[[0, 4]]) and np.allclose(shifts % 1, 0.5, atol=1e-3)
    return (a, b, c + a / 2, d, e, f + e / 2) if is_cornered else found


def _fit_plane(east: Any, north: Any) -> tuple[float, ...] | None:
    """Fit a transform to the centres of a rotated grid, if they are even."""
    if min(east.shape) < 2:
        return None
    rows, cols = np.ogrid[: east.shape[0], : east.shape[1]]
    transform: list[float] = []
    for centres in (east, north):
        across = float(centres[0, -1] - centres[0, 0]) / cols.max()
        down = float(centres[-1, 0] - centres[0, 0]) / rows.max()
        even = centres[0, 0] + across * cols + down * rows
        if not np.abs(centres - even).max() < np.hypot(across, down) / 4:
            return None
        transform += [across, down, centres[0, 0] - (across + down) / 2]
    return tuple(map(float, transform))
