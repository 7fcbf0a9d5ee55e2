"""Open a raster through GDAL, and read its tags and its place on the ground."""

import json
import math
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import rasterio
from rasterio.errors import NotGeoreferencedWarning

from hsi_models.io.entries import Entries, meaning

_WARNING_FILTERS = threading.Lock()  # they belong to the whole process
_STRUCTURAL = re.compile("IMAGE_STRUCTURE|(DERIVED_)?SUBDATASETS|RPC|(xml|json):.*")


@contextmanager
def open_raster(path: Path | str, driver: str) -> Iterator[Any]:
    """Open a raster with one driver, so that no file can have GDAL fetch another."""
    # GDAL would otherwise keep decoded blocks until they fill 5% of the machine's memory.
    with rasterio.Env(GDAL_CACHEMAX=64 << 20):
        with _WARNING_FILTERS, warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            raster = rasterio.open(path, driver=driver)
        with raster:
            yield raster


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
        is_code = re.fullmatch(r"EPSG:[0-9]+", system)
        crs = rasterio.CRS.from_string(system) if is_code else rasterio.CRS.from_wkt(system.strip())
        return str(crs.to_wkt())
    return None


def tag_sets(raster: Any, n_bands: int) -> list[dict[str, Any]]:
    """Return the entries of every metadata domain, with each band's tags joined into lists."""
    others = {*raster.tag_namespaces(), *raster.tag_namespaces(1)} - {""}
    # GDAL rounds the wavelengths that it copies to IMAGERY, so that domain comes last.
    domains = [None, *sorted(others, key=lambda name: (name == "IMAGERY", name))]
    scale = {"data gain values": raster.scales, "data offset values": raster.offsets}
    sets: list[dict[str, Any]] = [
        {key: values[:n_bands] for key, values in scale.items()} | {"nodata": raster.nodata}
    ]
    for domain in domains:
        if domain is None or not _STRUCTURAL.fullmatch(domain):
            sets += [_joined(raster, n_bands, domain), raster.tags(ns=domain)]
    with suppress(ValueError, TypeError, RecursionError):
        sets.append(dict(json.loads(raster.tags().get("TIFFTAG_IMAGEDESCRIPTION", ""))))
    units = next(filter(None, (Entries(tags).value("wavelength units") for tags in sets)), None)
    for tags in filter(None, sets):
        tags.setdefault("wavelength units", units)
    return [tags for tags in sets if tags]


def band_names(raster: Any, n_bands: int) -> dict[str, Any]:
    """Return the entry of band names, which often give the wavelengths."""
    tags = raster.tags()
    names = enumerate(raster.descriptions[:n_bands], 1)
    return {"band names": [name or tags.get(f"Band_{band}", "") for band, name in names]}


def _joined(raster: Any, n_bands: int, domain: str | None) -> dict[str, Any]:
    bands = [raster.tags(band, ns=domain) for band in range(1, n_bands + 1)]
    joined = {}
    for key in dict.fromkeys(key for tags in bands for key in tags):
        kind = meaning(key)[0]
        # Only the bad bands need be marked.
        values = [tags.get(key, "1" if kind == "bbl" else "") for tags in bands]
        joined[key] = values[0] if kind == "wavelength units" else ", ".join(values)
    return joined
