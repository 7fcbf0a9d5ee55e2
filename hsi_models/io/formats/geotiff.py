"""GeoTIFF images, read through rasterio."""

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
from hsi_models.io.formats.envi import with_map
from hsi_models.io.formats.envi_header import DATA_SUFFIXES, find_header, read_header
from hsi_models.io.gdal import band_names, georeference, open_raster, tag_sets
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import annotate, noted
from hsi_models.io.stores import check_claim, reading, split_rows
from hsi_models.scenes.cube import Cube, check_cube
from hsi_models.scenes.scene import Scene


@dataclass(frozen=True)
class TiffStore:
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    has_mask: bool
    block_pixels: int

    def strips(self, rows: slice, cols: slice) -> Iterator[NDArray[Any]]:
        bands = range(1, self.shape[2] + 1)
        row_bytes = (cols.stop - cols.start) * len(bands) * self.dtype.itemsize
        with reading(self.path), open_raster(self.path, "GTiff") as raster:
            for part in split_rows(rows, row_bytes, raster.block_shapes[0][0]):
                window = (part.start, part.stop), (cols.start, cols.stop)
                strip = raster.read(bands, window=window).transpose(1, 2, 0)
                if self.has_mask:
                    hidden = raster.read_masks(1, window=window)[..., None] == 0
                    strip = np.ma.masked_array(strip, np.broadcast_to(hidden, strip.shape))
                yield strip


def read_geotiff(path: Path, hints: Hints) -> Scene:
    with open_raster(path, "GTiff") as raster:
        if raster.dtypes[0].startswith("complex"):
            raise InputError("the cube holds complex values; give real numbers")
        dtype = np.dtype(raster.dtypes[0])
        check_cube((raster.height, raster.width, raster.count), dtype)
        has_mask = MaskFlags.per_dataset in raster.mask_flag_enums[0]
        # GDAL calls the fourth of four byte bands alpha by default. It still masks, as in a GIS.
        has_alpha = has_mask and raster.colorinterp[-1] == ColorInterp.alpha
        n_bands = raster.count - has_alpha
        shape = raster.height, raster.width, n_bands
        store = TiffStore(path, shape, dtype, has_mask, math.prod(raster.block_shapes[0]))
        check_claim(path, math.prod(store.shape) * dtype.itemsize)
        scene = Scene(data=Cube(store), **georeference(raster))
        for entries in tag_sets(raster, n_bands):
            scene = annotate(scene, entries, hints)
        names = band_names(raster, n_bands)
    scene = annotate(_with_header(scene, path, hints), names, hints)
    # Find a file that was cut short now, and not at the end of a long run.
    scene.read(slice(-1, None), slice(-1, None))
    return scene


def _with_header(scene: Scene, path: Path, hints: Hints) -> Scene:
    """ENVI keeps what it knows about a TIFF in a header beside it."""
    header_path = find_header(path)
    if header_path is None:
        return scene
    try:
        header = read_header(header_path)
        sizes = tuple(map(header.integer, ("lines", "samples", "bands"), scene.shape))
    except InputError as error:
        return noted(scene, f"{header_path.name} is ignored: {error}.")
    rivals = (header_path.with_suffix(suffix) for suffix in DATA_SUFFIXES)
    if header.word("file type") != "tiff" and any(p.is_file() and p != path for p in rivals):
        return scene  # it describes the ENVI image of the same name
    if sizes[2] != scene.shape[2]:
        return noted(scene, f"{header_path.name} is ignored: it describes {sizes[2]} bands.")
    if sizes == scene.shape and not (scene.transform or scene.gcps or scene.rpcs or scene.crs):
        scene = with_map(scene, header)
    return annotate(scene, header.entries, hints)
