"""Named dimensions and CF attributes, which netCDF files and xarray DataArrays share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.io.bands import scaling
from hsi_models.io.entries import meaning, numbers_of, text_of
from hsi_models.scenes.cube import Cube, Store

_BAND_DIMENSIONS = ("band", "bands", "channel", "channels", "spectral")
_RANGE_KEYS = ("valid_range", "valid_min", "valid_max")
_EASTWARD = ("x", "lon", "longitude", "easting")
_NORTHWARD = ("y", "lat", "latitude", "northing")


def band_axis_of(dimensions: Sequence[str]) -> int | None:
    """Find the axis named for bands, or else the one left over by x and y."""
    names = [name.lower() for name in dimensions]
    axes = [
        axis
        for axis, name in enumerate(names)
        if name in _BAND_DIMENSIONS or meaning(name)[0] == "wavelength"
    ]
    axes = axes or [axis for axis, name in enumerate(names) if name not in _EASTWARD + _NORTHWARD]
    return axes[0] if len(axes) == 1 else None


def unpack(store: Store, attributes: Mapping[Any, Any]) -> Cube:
    """Apply the fill value, valid range, scale and offset that the attributes declare."""
    fills = {
        fill
        for key in ("_FillValue", "missing_value")
        for fill in numbers_of(attributes.get(key)).tolist()
        if not np.isnan(fill)
    }
    cube = Cube(store, nodata=tuple(sorted(fills)))
    gain, offset = scaling(
        attributes.get("scale_factor"), attributes.get("add_offset"), cube.shape[2]
    )
    cube = replace(cube, gain=gain, offset=offset)
    limits = valid_range(attributes, store.dtype)
    return cube if limits is None else replace(cube, valid_range=limits)


def valid_range(attributes: Mapping[Any, Any], dtype: np.dtype[Any]) -> tuple[float, float] | None:
    """Return `valid_range`, or `valid_min` and `valid_max`, in the values of a stored `dtype`."""
    given = [attributes[key] for key in _RANGE_KEYS if key in attributes]
    limits = numbers_of(attributes.get("valid_range"))
    if len(limits) != 2:
        low, high = (numbers_of(attributes.get(key)) for key in _RANGE_KEYS[1:])
        limits = np.array([low[0] if low.size else -np.inf, high[0] if high.size else np.inf])
    if not given or not limits[0] < limits[1]:
        return None
    gain, offset = (numbers_of(attributes.get(key)) for key in ("scale_factor", "add_offset"))
    # CF wants them packed. Some writers give them unpacked, which shows in their type and size.
    if dtype.kind in "iu" and np.asarray(given[0]).dtype.kind == "f" and gain.size == 1 and gain[0]:
        packed = np.sort(np.rint((limits - offset.sum()) / gain))
        ends, type_limits = packed[np.isfinite(packed)], np.iinfo(dtype)
        if ((ends >= type_limits.min) & (ends <= type_limits.max)).all():
            limits = packed
    return float(limits[0]), float(limits[1])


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
