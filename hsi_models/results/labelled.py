"""A result as an xarray Dataset."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from hsi_models.results.fractions import kind_of_fraction
from hsi_models.results.record import MAPS, MATERIAL_MAPS, Record

if TYPE_CHECKING:
    import xarray


def to_dataset(result: Record) -> xarray.Dataset:
    try:
        import xarray
    except ImportError:
        raise ImportError("to_xarray needs xarray; run `pip install xarray`") from None

    pixel = ("y", "x") if len(result.pixel_shape) == 2 else ("pixel",)
    dimensions = {
        "endmembers": ("material", "band"),
        "endmember_std": ("material", "band"),
        "noise_std": ("band",),
    } | {field: (*pixel, "material") if field in MATERIAL_MAPS else pixel for field in result.maps}
    coordinates: dict[str, Any] = {
        "material": list(result.names),
        "band": np.arange(1, result.endmembers.shape[1] + 1),
    }
    if result.wavelengths is not None:
        coordinates["wavelength"] = ("band", result.wavelengths, {"units": "nm"})
    if result.axis is not None:
        coordinates[result.axis.key] = ("band", result.axis.values, {"units": result.axis.symbol})
    if result.has_samples and result.samples:
        coordinates["sample"] = ("pixel", list(result.samples.names))
    # Only what netCDF can store: no booleans and no None.
    attributes: dict[str, Any] = {"converged": int(result.converged), "seed": result.seed}
    attributes["fraction_kind"] = kind_of_fraction(result)
    if result.residual is not None:  # An earlier release did not look for any.
        attributes["caveats"] = "\n".join(result.caveats)
    if result.has_amounts:
        dimensions["amounts"] = (*pixel, "material")
    if result.crs is not None:
        attributes["crs"] = result.crs
    if result.transform is not None and len(pixel) == 2:
        attributes["transform"] = result.transform
        coordinates |= _pixel_centres(result.transform, *result.pixel_shape)
    placed = {}
    if len(pixel) == 2 and (reference := _spatial_ref(result)):
        coordinates["spatial_ref"] = ((), 0, reference)
        placed = {"grid_mapping": "spatial_ref"}
    variables = {
        field: (axes, getattr(result, field), placed if field in (*MAPS, "amounts") else {})
        for field, axes in dimensions.items()
    }
    return xarray.Dataset(variables, coordinates, attributes)


def _spatial_ref(result: Record) -> dict[str, Any]:
    """The grid mapping, under the names that CF, GDAL and rioxarray look for."""
    reference: dict[str, Any] = {}
    if result.transform is not None:
        a, b, c, d, e, f = map(float, result.transform)
        reference["GeoTransform"] = " ".join(map(repr, (c, a, b, f, d, e)))
    elif result.gcps:
        reference["gcps"] = json.dumps(_as_geojson(result.gcps))
    # With neither, a CRS would have the rows and columns taken for map coordinates.
    if reference and result.crs is not None:
        reference |= {"crs_wkt": result.crs, "spatial_ref": result.crs}
    if result.rpcs:
        reference["rpcs"] = json.dumps(result.rpcs)
    return reference


def _as_geojson(gcps: tuple[tuple[float, ...], ...]) -> dict[str, Any]:
    features = [
        {
            "type": "Feature",
            "properties": {"id": str(number), "info": "", "row": row, "col": col},
            "geometry": {"type": "Point", "coordinates": place},
        }
        for number, (row, col, *place) in enumerate(np.array(gcps, float).tolist(), 1)
    ]
    return {"type": "FeatureCollection", "features": features}


def _pixel_centres(transform: tuple[float, ...], rows: int, cols: int) -> dict[str, Any]:
    a, b, c, d, e, f = transform
    row, col = np.arange(rows) + 0.5, np.arange(cols) + 0.5
    if b == d == 0:
        return {"x": ("x", a * col + c, {"axis": "X"}), "y": ("y", e * row + f, {"axis": "Y"})}
    # On a rotated grid each coordinate depends on both axes.
    return {
        "xc": (("y", "x"), a * col + b * row[:, None] + c),
        "yc": (("y", "x"), d * col + e * row[:, None] + f),
    }
