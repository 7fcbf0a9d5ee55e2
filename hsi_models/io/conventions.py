"""Named dimensions and CF attributes, which netCDF files and xarray DataArrays share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.io.bands import WAVELENGTH_NAMES, scaling
from hsi_models.scenes.cube import Cube, Store

_BAND_DIMENSIONS = ("band", "bands", "channel", "channels", "spectral", *WAVELENGTH_NAMES)
_EASTWARD = ("x", "lon", "longitude", "easting")
_NORTHWARD = ("y", "lat", "latitude", "northing")


def band_axis_of(dimensions: Sequence[str]) -> int | None:
    """Find the axis named for bands, or else the one left over by x and y."""
    names = [name.lower() for name in dimensions]
    axes = [axis for axis, name in enumerate(names) if name in _BAND_DIMENSIONS]
    axes = axes or [axis for axis, name in enumerate(names) if name not in _EASTWARD + _NORTHWARD]
    return axes[0] if len(axes) == 1 else None


def text_of(attribute: Any) -> str | None:
    """Return an attribute as text, however HDF5 wrapped it."""
    if isinstance(attribute, np.ndarray) and attribute.size == 1:
        attribute = attribute.item()
    if isinstance(attribute, bytes):
        return attribute.decode(errors="replace")
    return str(attribute) if isinstance(attribute, str) else None


def unpack(store: Store, attributes: Mapping[Any, Any]) -> Cube:
    """Apply the fill value, scale and offset that the attributes declare."""
    declared = [np.ravel(attributes.get(key, ())) for key in ("_FillValue", "missing_value")]
    fills = {float(fill) for values in declared if values.dtype.kind in "iuf" for fill in values}
    cube = Cube(store, nodata=tuple(sorted(fill for fill in fills if not np.isnan(fill))))
    gain, offset = scaling(
        attributes.get("scale_factor"), attributes.get("add_offset"), cube.shape[2]
    )
    return replace(cube, gain=gain, offset=offset)


def crs_of(grid_mapping: Mapping[Any, Any]) -> str | None:
    return text_of(grid_mapping.get("crs_wkt")) or text_of(grid_mapping.get("spatial_ref"))


def transform_of(centres: Mapping[str, NDArray[Any]]) -> tuple[float, ...] | None:
    """Fit a transform to the coordinates of the rows and of the columns, if they are even."""
    east, north = [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]
    for name, values, slot in zip(centres, centres.values(), (1, 0), strict=False):
        if name.lower() not in _EASTWARD + _NORTHWARD or values.dtype.kind not in "iuf":
            return None
        if values.ndim != 1 or len(values) < 2:
            return None
        even, step = np.linspace(float(values[0]), float(values[-1]), len(values), retstep=True)
        if not (np.abs(values - even) < abs(step) / 4).all():
            return None
        line = east if name.lower() in _EASTWARD else north
        line[slot], line[2] = float(step), float(even[0] - step / 2)
    return (*east, *north) if any(east) and any(north) else None
