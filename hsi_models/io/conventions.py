"""Named dimensions and CF attributes, which netCDF files and xarray DataArrays share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.io.entries import meaning, numbers_of, text_of
from hsi_models.io.scaling import scaled
from hsi_models.scenes.cube import ArrayStore, Cube, Store

_BAND_DIMENSIONS = ("band", "bands", "channel", "channels", "spectral")
_RANGE_KEYS = ("valid_range", "valid_min", "valid_max")
_EASTWARD = ("x", "lon", "longitude", "easting")
_NORTHWARD = ("y", "lat", "latitude", "northing")
_CRS_KEYS = (
    *("crs_wkt", "spatial_ref", "crs", "proj:wkt2", "proj:code", "proj:epsg", "epsg", "epsg_code"),
    *("esri_pe_string", "proj4", "proj4text", "proj4_params", "proj4string", "projection"),
    *("srs", "wkt", "coordinate_system_string", "spatial_reference"),
)


@dataclass(frozen=True, eq=False)
class _RetypedStore:
    """The same bits as another type, since netCDF-3 has no unsigned integers."""

    stored: Store
    dtype: np.dtype[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    @property
    def block_pixels(self) -> int:
        return self.stored.block_pixels

    def strips(self, rows: slice, cols: slice) -> Iterator[NDArray[Any]]:
        return (strip.astype(self.dtype) for strip in self.stored.strips(rows, cols))


def is_pixel_dimension(name: str) -> bool:
    return name.lower() in _EASTWARD + _NORTHWARD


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
    kind = {"true": "u", "false": "i"}.get((text_of(attributes.get("_Unsigned")) or "").lower())
    if kind and store.dtype.kind in "iu" and kind != store.dtype.kind:
        store = _RetypedStore(store, np.dtype(f"{kind}{store.dtype.itemsize}"))
        attributes = dict(attributes) | {
            key: np.asarray(attributes[key]).astype(store.dtype)
            for key in ("_FillValue", "missing_value", *_RANGE_KEYS)
            if np.asarray(attributes.get(key)).dtype.kind in "iu"
        }
    fills = {
        fill
        for key in ("_FillValue", "missing_value")
        for fill in numbers_of(attributes.get(key)).tolist()
        if not np.isnan(fill)
    }
    cube = Cube(store, nodata=tuple(sorted(fills)))
    cube = scaled(cube, attributes.get("scale_factor"), attributes.get("add_offset"))
    limits = valid_range(attributes, store.dtype)
    return cube if limits is None else replace(cube, valid_range=limits)


def unpacked(values: Any, attributes: Mapping[Any, Any]) -> NDArray[Any]:
    """Decode a small variable, such as wavelengths or coordinates, in double precision."""
    stored = np.asarray(values)
    keys = {"scale_factor", "add_offset", "_Unsigned"}
    if stored.dtype.kind not in "iuf" or not stored.size or not keys & set(attributes):
        return stored
    cube = unpack(ArrayStore(stored.reshape(-1, 1, 1)), attributes)
    decoded = next(cube.store.strips(slice(0, stored.size), slice(0, 1))).astype(float)
    decoded[np.isnan(cube[:])] = np.nan
    decoded *= 1 if cube.gain is None else cube.gain
    decoded += 0 if cube.offset is None else cube.offset
    return decoded.reshape(stored.shape)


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


def crs_of(*attribute_sets: Mapping[Any, Any]) -> tuple[str | None, tuple[str, ...]]:
    """The first CRS that a grid mapping or other attributes give, or a note on why none."""
    unread = None
    for attributes in attribute_sets:
        spelt = {str(key).lower(): key for key in attributes}
        for key in (spelt[name] for name in _CRS_KEYS if name in spelt):
            from hsi_models.io.gdal import wkt_of

            value = attributes[key]
            text = value.to_wkt() if hasattr(value, "to_wkt") else text_of(value)
            text = text or " ".join(f"{code:.0f}" for code in numbers_of(value))
            if key in _CRS_KEYS[:2] and "[" in text:
                return text, ()
            if crs := wkt_of(text):
                return crs, ()
            unread = unread or (f"its {key!r} is not one that GDAL knows" if text else None)
        if "grid_mapping_name" in attributes:
            unread = "its grid mapping has no WKT, and pyproj is missing or cannot read it"
            with suppress(ImportError, RuntimeError, KeyError):
                from pyproj import CRS

                plain = {k: text_of(v) or np.squeeze(v).tolist() for k, v in attributes.items()}
                return str(CRS.from_cf(plain).to_wkt()), ()
    return None, (f"The maps have no CRS: {unread}.",) if unread else ()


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
