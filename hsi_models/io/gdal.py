"""Open a raster through GDAL, and read its tags and its place on the ground."""

import functools
import json
import math
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import rasterio
from rasterio.errors import NotGeoreferencedWarning
from rasterio.io import DatasetReader

from hsi_models.io.entries import Entries, meaning

_WARNING_FILTERS = threading.Lock()  # they belong to the whole process
_STRUCTURAL = re.compile("IMAGE_STRUCTURE|(DERIVED_)?SUBDATASETS|RPC|(xml|json):.*")
# 32611, EPSG:32611, and OGC's URNs and addresses for them, which are never followed.
_CRS_CODE = re.compile(
    r"(?:\+init=|urn:ogc:def:crs:|https?://www\.opengis\.net/def/crs/)?"
    r"(?:(epsg|esri|ogc|iau_2015)[:/](?:[0-9.]*[:/])?)?([0-9]+|crs84)(?:\.0)?",
    re.IGNORECASE,
)
# Drivers of services, of lists of other rasters, and of what other readers here know better.
_NOT_LOCAL = {
    *("WMS", "WMTS", "WCS", "HTTP", "OGCAPI", "PLMOSAIC", "DAAS", "EEDA", "EEDAI", "NGW"),
    *("STACTA", "STACIT", "GTI", "KMLSUPEROVERLAY", "MRF", "MAP", "DERIVED", "PostGISRaster"),
    *("GeoRaster", "TileDB", "GDALG", "ESRIC", "VRT", "MEM", "XYZ"),
}
_SETTINGS = {
    # GDAL would otherwise keep decoded blocks until they fill 5% of the machine's memory.
    "GDAL_CACHEMAX": 64 << 20,
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_VRT_ENABLE_PYTHON": "NO",
}


@contextmanager
def open_raster(path: Path | str, driver: str | None = None) -> Iterator[Any]:
    """Open a raster with one driver, or with any that cannot have GDAL fetch something."""
    with rasterio.Env(**_SETTINGS):
        with _WARNING_FILTERS, warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            raster = DatasetReader(str(path), driver=[driver] if driver else _local())
        with raster:
            yield raster


@functools.cache
def _local() -> list[str]:
    with rasterio.Env() as environment:
        return sorted(set(environment.drivers()) - _NOT_LOCAL)


def georeference(raster: Any) -> dict[str, Any]:
    """Return the fields of a Scene that place it. GDAL gives the identity for no transform."""
    transform = tuple(float(value) + 0.0 for value in raster.transform[:6])
    known = transform != (1, 0, 0, 0, 1, 0) and all(map(math.isfinite, transform))
    points, points_crs = ([], None) if known else raster.gcps
    crs = (points_crs if points else None) or raster.crs
    return {
        "crs": crs.to_wkt() if crs else None,
        "transform": transform if known else None,
        "gcps": tuple((p.row, p.col, p.x, p.y, p.z or 0.0) for p in points),
        "rpcs": _rpcs(raster),
    }


def _rpcs(raster: Any) -> dict[str, Any] | None:
    if raster.rpcs is None:
        return None
    rpcs: dict[str, Any] = raster.rpcs.to_dict()
    # ENVI keeps the coefficients of the image that a subset was cut from.
    tags = raster.tags(ns="RPC")
    rpcs["line_off"] -= float(tags.get("TILE_ROW_OFFSET", 0))
    rpcs["samp_off"] -= float(tags.get("TILE_COL_OFFSET", 0))
    return rpcs


def wkt_of(system: str) -> str | None:
    """Return any description of a CRS, such as 'EPSG:4326', as WKT. None if it is not one."""
    with rasterio.Env(), suppress(ValueError):
        if code := _CRS_CODE.fullmatch(system.strip()):
            crs = rasterio.CRS.from_string(f"{code[1] or 'epsg'}:{code[2]}".upper())
        elif system.lstrip().startswith("+"):
            crs = rasterio.CRS.from_proj4(system)
        else:
            crs = rasterio.CRS.from_wkt(system.strip())
        return str(crs.to_wkt())
    return None


def tag_sets(raster: Any, bands: Sequence[int]) -> list[dict[str, Any]]:
    """Return the entries of every metadata domain, with each band's tags joined into lists."""
    others = {*raster.tag_namespaces(), *raster.tag_namespaces(1)} - {""}
    # GDAL rounds the wavelengths that it copies to IMAGERY, so that domain comes last.
    domains = [None, *sorted(others, key=lambda name: (name == "IMAGERY", name))]
    scale = {"data gain values": raster.scales, "data offset values": raster.offsets}
    sets: list[dict[str, Any]] = [
        {key: [values[band - 1] for band in bands] for key, values in scale.items()}
        | {"nodata": raster.nodata if len(set(map(repr, raster.nodatavals))) == 1 else None}
    ]
    for domain in domains:
        if domain is None or not _STRUCTURAL.fullmatch(domain):
            sets += [_joined(raster, bands, domain), raster.tags(ns=domain)]
    with suppress(ValueError, TypeError, RecursionError):
        sets.append(dict(json.loads(raster.tags().get("TIFFTAG_IMAGEDESCRIPTION", ""))))
    units = next(filter(None, (Entries(tags).value("wavelength units") for tags in sets)), None)
    for tags in filter(None, sets):
        tags.setdefault("wavelength units", units)
    return [tags for tags in sets if tags]


def band_names(raster: Any, bands: Sequence[int]) -> dict[str, Any]:
    """Return the entry of band names, which often give the wavelengths."""
    tags, names = raster.tags(), raster.descriptions
    return {"band names": [names[band - 1] or tags.get(f"Band_{band}", "") for band in bands]}


def _joined(raster: Any, numbers: Sequence[int], domain: str | None) -> dict[str, Any]:
    bands = [raster.tags(band, ns=domain) for band in numbers]
    joined = {}
    for key in dict.fromkeys(key for tags in bands for key in tags):
        kind = meaning(key)[0]
        # Only the bad bands need be marked.
        values = [tags.get(key, "1" if kind == "bbl" else "") for tags in bands]
        joined[key] = values[0] if kind == "wavelength units" else ", ".join(values)
    return joined
