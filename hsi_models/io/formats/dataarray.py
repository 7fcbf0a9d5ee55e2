"""xarray DataArrays. Nothing here imports xarray, which stays optional."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.bands import GOOD_BAND_NAMES, WAVELENGTH_NAMES, unit_length
from hsi_models.io.conventions import band_axis_of, crs_of, text_of, transform_of, unpack
from hsi_models.io.variables import Hints, Variables, arrange_lone
from hsi_models.scenes.cube import ArrayStore
from hsi_models.scenes.scene import Scene


def from_dataarray(array: Any, hints: Hints) -> Scene:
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
    choice = arrange_lone(array.shape, array.dtype, Hints(band_axis=-1))
    values = array.variable if array.ndim == 3 else array.values[:, None]
    cube = unpack(ArrayStore(values), array.attrs)

    # rioxarray leaves an ENVI header's lists among the attributes.
    listed = {name: np.asarray(array.attrs.get(name)) for name in (*GOOD_BAND_NAMES, "wavelength")}
    along = {str(name): c for name, c in array.coords.items() if c.dims == (bands,)}
    if bands in along and unit_length(text_of(along[bands].attrs.get("units"))) is not None:
        along.setdefault("wavelength", along[bands])
    vectors = {name: v for name, v in (listed | along).items() if v.dtype.kind in "biuf"}
    variables = Variables({name: v.shape for name, v in vectors.items()}, vectors.__getitem__)
    centres = along.get(variables.vector_name(WAVELENGTH_NAMES) or "")
    units = None if centres is None else centres.attrs.get("units")
    units = text_of(units or array.attrs.get("wavelength_units"))
    scene = variables.scene(choice, cube, hints, units)

    mapping = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping") or "spatial_ref"
    crs = crs_of(array.coords[mapping].attrs if mapping in array.coords else array.attrs)
    grid = {str(name): array[name].values for name in array.dims[:-1] if name in array.coords}
    return replace(scene, crs=crs, transform=transform_of(grid))


def _band_dimension(array: Any, hints: Hints) -> Any:
    axis = hints.band_axis
    if axis is None:
        for name, coordinate in array.coords.items():
            if str(name).lower() in WAVELENGTH_NAMES and coordinate.ndim == 1:
                return coordinate.dims[0]
        axis = band_axis_of([str(name) for name in array.dims])
    if axis is None or not -array.ndim <= axis < array.ndim:
        raise InputError(
            f"cannot tell which of the dimensions {array.dims} holds the bands; "
            "rename it to 'band', or give read_scene its band_axis"
        )
    return array.dims[axis]
