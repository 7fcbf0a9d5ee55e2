"""Pixels that GDAL decodes: the bands of one raster, or a page of a TIFF for each band."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.enums import ColorInterp, MaskFlags

from hsi_models.errors import InputError
from hsi_models.io.gdal import open_raster
from hsi_models.io.stores import check_claim, concatenated, reading, split_rows
from hsi_models.scenes.cube import check_cube


@dataclass(frozen=True)
class RasterStore:
    path: Path
    names: tuple[str, ...]
    """What GDAL opens: one raster, or several that are stacked."""
    driver: str
    bands: tuple[int, ...]
    """Counted from 1."""
    alphas: tuple[int, ...]
    has_mask: bool
    is_uniform: bool
    """Whether the bands share one type and one no-data value."""
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    block_shape: tuple[int, int]

    @property
    def block_pixels(self) -> int:
        return math.prod(self.block_shape)

    def strips(self, rows: slice, cols: slice) -> Iterator[NDArray[Any]]:
        row_bytes = (cols.stop - cols.start) * self.shape[2] * self.dtype.itemsize
        with reading(self.path):
            for part in split_rows(rows, row_bytes, self.block_shape[0]):
                window = (part.start, part.stop), (cols.start, cols.stop)
                first, *rest = (self._read(name, window) for name in self.names)
                yield (concatenated([first, *rest]) if rest else first).transpose(1, 2, 0)

    def _read(self, name: str, window: Any) -> NDArray[Any]:
        with open_raster(name, self.driver) as raster:
            if self.is_uniform:
                planes: NDArray[Any] = raster.read(self.bands, window=window)
            else:
                planes = np.ma.stack(
                    [raster.read(b, window=window, masked=True) for b in self.bands]
                )
            covers = [raster.read(band, window=window) for band in self.alphas]
            covers += [raster.read_masks(self.bands[0], window=window)] if self.has_mask else []
        if not covers:
            return planes
        return np.ma.masked_array(planes, np.broadcast_to(~np.all(covers, axis=0), planes.shape))


def raster_store(raster: Any, path: Path, pages: tuple[str, ...] = ()) -> RasterStore:
    """An alpha band, wherever it is, hides pixels and is no band of the cube."""
    if any(kind.startswith("complex") for kind in raster.dtypes):
        raise InputError("the cube holds complex values; give real numbers")
    dtype = np.result_type(*set(raster.dtypes))
    check_cube((raster.height, raster.width, raster.count), dtype)
    # GDAL calls the fourth of four byte bands alpha by default. It still masks, as in a GIS.
    alphas = [k for k, kind in enumerate(raster.colorinterp, 1) if kind == ColorInterp.alpha]
    alphas = alphas if len(alphas) < raster.count else []
    bands = tuple(band for band in raster.indexes if band not in alphas)
    flags = raster.mask_flag_enums[bands[0] - 1]
    kinds = {(raster.dtypes[b - 1], repr(raster.nodatavals[b - 1])) for b in bands}
    shape = raster.height, raster.width, len(bands) * max(1, len(pages))
    check_cube(shape, dtype)
    if raster.driver == "GTiff":
        check_claim(path, math.prod(shape) * dtype.itemsize)
    return RasterStore(
        path,
        pages or (raster.name,),
        raster.driver,
        bands,
        tuple(alphas),
        MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags,
        len(kinds) == 1,
        shape,
        dtype,
        tuple(raster.block_shapes[0]),
    )
