"""A result's maps as georeferenced rasters, written a block of rows at a time."""

import errno
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio import warp
from rasterio.control import GroundControlPoint
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.rpc import RPC
from rasterio.windows import Window

from hsi_models.errors import InputError
from hsi_models.results.blocks import float_type, grid_shape, row_blocks
from hsi_models.results.record import MATERIAL_MAPS, Map, Record

# GDAL would otherwise keep written blocks until they fill 5% of the machine's memory.
_CACHE_BYTES = 2**24


def write_map(
    path: Path, result: Record, field: str, names: Sequence[str], *, driver: str = "GTiff"
) -> None:
    """Write one of the result's maps. `names` are for its bands, if it has one per material."""
    values = getattr(result, field)
    rows, cols = grid_shape(result.pixel_shape)
    bands = names if field in (*MATERIAL_MAPS, "amounts") else [field]
    dtype = float_type(values)
    layout = {"interleave": "band", "photometric": "minisblack"} if driver == "GTiff" else {}
    try:
        with _gdal():
            with rasterio.open(
                path,
                "w",
                driver=driver,
                height=rows,
                width=cols,
                count=len(bands),
                dtype=dtype,
                nodata=np.nan,
                **_placement(result, driver),
                **layout,
            ) as raster:
                raster.descriptions = [name.encode(errors="replace").decode() for name in bands]
                for top, block in row_blocks(values, cols):
                    layers = np.ascontiguousarray(block.transpose(2, 0, 1), dtype)
                    raster.write(layers, window=Window(0, top, cols, len(block)))
            # GDAL only logs a write that fails as the file closes, so look at what arrived.
            with rasterio.open(path, driver=driver) as raster:
                last_rows = raster.read(window=Window(0, top, cols, len(block)))
    except RasterioError as error:
        raise _incomplete(path) from error
    if path.stat().st_size < rows * cols * len(bands) * dtype.itemsize or not np.array_equal(
        last_rows, layers, equal_nan=True
    ):
        raise _incomplete(path)


def _placement(result: Record, driver: str) -> dict[str, Any]:
    """The arguments that put a raster on the ground."""
    crs, points = result.crs, np.reshape(result.gcps, (-1, 5))
    rpcs = result.rpcs and RPC(**result.rpcs).to_gdal()
    if driver == "ENVI":
        # A header holds one of the three, and its control points are latitudes and longitudes.
        if result.transform or result.gcps:
            rpcs = None
        elif rpcs:
            rpcs |= {"TILE_ROW_OFFSET": "0", "TILE_COL_OFFSET": "0", "ENVI_RPC_EMULATION": "0"}
        if result.gcps and crs:
            points[:, 2:4] = np.transpose(warp.transform(crs, "EPSG:4326", *points[:, 2:4].T))
    return {
        "crs": crs or (rasterio.CRS() if result.gcps else None),
        "transform": result.transform and rasterio.Affine(*result.transform),
        "gcps": [GroundControlPoint(*point) for point in points.tolist()] or None,
        "rpcs": rpcs,
    }


def read_map(path: Path, pixel_shape: tuple[int, ...], layers: tuple[int, ...]) -> Map:
    """Read back a map whose shape is `pixel_shape + layers`."""
    remedy = "restore it from a copy, or write it again with `hutamp repeat`"
    try:
        with _gdal(), rasterio.open(path.resolve(), driver="GTiff") as raster:
            if (*raster.shape, raster.count) != (*grid_shape(pixel_shape), *(layers or (1,))):
                raise InputError(f"{path} does not have the size that run.json gives; {remedy}")
            values: Map = np.empty((*raster.shape, raster.count), raster.dtypes[0])
            raster.read(out=values.transpose(2, 0, 1))
    except RasterioError:
        raise InputError(f"{path} is damaged; {remedy}") from None
    return values.reshape(pixel_shape + layers)


def _incomplete(path: Path) -> OSError:
    return OSError(errno.EIO, f"{path.name} could not be written in full; is the disk full?")


@contextmanager
def quietly() -> Iterator[None]:
    """Threads share the filters of warnings, so whoever starts one that writes enters this too."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        yield


@contextmanager
def _gdal() -> Iterator[None]:
    with quietly(), rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, GDAL_PAM_ENABLED="NO"):
        yield
