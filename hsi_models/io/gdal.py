"""Open a raster through GDAL, and read its place on the ground."""

import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rasterio
from rasterio.errors import NotGeoreferencedWarning

_WARNING_FILTERS = threading.Lock()  # they belong to the whole process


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


def georeference(raster: Any) -> tuple[str | None, tuple[float, ...] | None]:
    """Return the CRS and the transform. GDAL gives the identity where there is none."""
    transform = tuple(float(value) + 0.0 for value in raster.transform[:6])
    known = transform != (1, 0, 0, 0, 1, 0) and all(map(math.isfinite, transform))
    return raster.crs.to_wkt() if raster.crs else None, transform if known else None
