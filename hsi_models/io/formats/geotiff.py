"""GeoTIFF images, read through rasterio."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.enums import ColorInterp, MaskFlags

from hsi_models.errors import InputError
from hsi_models.io.bands import per_band, scaling, to_nanometres, wavelengths_in_names
from hsi_models.io.formats.envi import describe
from hsi_models.io.formats.envi_header import find_header, read_header
from hsi_models.io.gdal import georeference, open_raster
from hsi_models.io.stores import check_claim, reading, split_rows
from hsi_models.io.variables import Hints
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
        scene = _describe(store, raster, hints)
        crs, transform = georeference(raster)
    # ENVI keeps what it knows about a TIFF's bands in a header beside it.
    if scene.wavelengths is None and (beside := find_header(path)):
        scene = _with_header(scene, beside, hints)
    # Find a file that was cut short now, and not at the end of a long run.
    scene.read(slice(-1, None), slice(-1, None))
    return replace(scene, crs=crs, transform=transform)


def _describe(store: TiffStore, raster: Any, hints: Hints) -> Scene:
    n_bands = store.shape[2]
    bands = range(1, n_bands + 1)
    tags = [{key.lower(): text for key, text in raster.tags(band).items()} for band in bands]
    centres = _numbers(tags, "wavelength")
    units = tags[0].get("wavelength_units") or raster.tags().get("wavelength_units")
    if centres is None:
        imagery = [raster.tags(band, ns="IMAGERY") for band in bands]
        centres, units = _numbers(imagery, "CENTRAL_WAVELENGTH_UM"), "um"
    if centres is None:
        centres, units = wavelengths_in_names([name or "" for name in raster.descriptions])
    wavelengths, notes = to_nanometres(centres, n_bands, units, hints.wavelength_units)
    gain, offset = scaling(raster.scales[:n_bands], raster.offsets[:n_bands], n_bands)
    nodata = () if raster.nodata is None else (float(raster.nodata),)
    flags = _numbers([{"bbl": "1", **band} for band in tags], "bbl")
    return Scene(
        data=Cube(store, gain=gain, offset=offset, nodata=nodata),
        wavelengths=wavelengths,
        good_bands=per_band(1 if flags is None else flags, n_bands, "bbl") > 0,
        notes=notes,
    )


def _with_header(scene: Scene, header_path: Path, hints: Hints) -> Scene:
    try:
        header = read_header(header_path)
    except InputError:  # other programs name their files .hdr too
        return scene
    if header.word("file type") != "tiff":
        return scene
    described, cube = describe(scene.data.store, header, hints), scene.data
    if cube.gain is None and cube.offset is None:
        cube = replace(cube, gain=described.data.gain, offset=described.data.offset)
    return replace(described, data=replace(cube, nodata=cube.nodata + described.data.nodata))


def _numbers(tags: list[dict[str, str]], key: str) -> NDArray[Any] | None:
    try:
        return np.array([float(band[key]) for band in tags])
    except (KeyError, ValueError):
        return None
