"""HDF5 files: MATLAB v7.3, and netCDF-4 such as EMIT's."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hsi_models.io.bands import WAVELENGTH_NAMES, unit_length
from hsi_models.io.conventions import band_axis_of, crs_of, text_of, transform_of, unpack
from hsi_models.io.formats.matlab import MATLAB_TYPES
from hsi_models.io.stores import Layout, check_claim, reading, split_rows
from hsi_models.io.variables import Hints, Variables
from hsi_models.scenes.scene import Scene


@dataclass(frozen=True)
class Hdf5Store:
    path: Path
    name: str
    dtype: np.dtype[Any]
    layout: Layout
    block_pixels: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.shape

    def strips(self, rows: slice, cols: slice) -> Iterator[NDArray[Any]]:
        row_bytes = (cols.stop - cols.start) * self.shape[2] * self.dtype.itemsize
        with reading(self.path), h5py.File(self.path, "r") as file:
            dataset = file[self.name]
            if self.layout.is_matrix:
                yield self.layout.to_cube(self._from_matrix(dataset, rows, cols))
                return
            if dataset.ndim == 2:  # an image of one band
                yield (dataset[cols, rows].T if self.layout.axes[0] else dataset[rows, cols])[
                    ..., None
                ]
                return
            chunk_rows = (dataset.chunks or (1, 1, 1))[self.layout.axes.index(0)]
            for part in split_rows(rows, row_bytes, chunk_rows):
                yield self.layout.to_cube(dataset[self.layout.select(part, cols)])

    def _from_matrix(self, dataset: Any, rows: slice, cols: slice) -> NDArray[Any]:
        """In a matrix of pixels, a window is a run of them repeated at a fixed stride."""
        axes, index = self.layout.axes, self.layout.select(rows, cols)
        slow, fast = (span for axis, span in zip(axes, index, strict=True) if axis != 2)
        line = self.shape[next(axis for axis in reversed(axes) if axis != 2)]
        pixels = h5py.MultiBlockSlice(
            start=slow.start * line + fast.start,
            stride=line,
            count=slow.stop - slow.start,
            block=fast.stop - fast.start,
        )
        stored: NDArray[Any] = dataset[:, pixels] if axes[0] == 2 else dataset[pixels, :]
        return stored.reshape([span.stop - span.start for span in index])


def read_hdf5(path: Path, hints: Hints, *, matlab: bool) -> Scene:
    """Open the cube of a file. MATLAB writes each array with its axes reversed."""
    with h5py.File(path, "r") as file:
        arrays = _numeric_arrays(file)
        shapes = {name: a.shape[::-1] if matlab else a.shape for name, a in arrays.items()}
        variables = Variables(shapes, lambda name: np.asarray(arrays[name][()]), matlab)
        name = variables.pick(hints.variable)
        dataset = arrays[name]
        scales = [axis[0] if len(axis) else None for axis in dataset.dims]
        dimensions = [scale.name.rpartition("/")[2] if scale else "" for scale in scales]
        if hints.band_axis is None:
            hints = replace(hints, band_axis=band_axis_of(dimensions))
        choice = variables.arrange(name, hints)
        layout = choice.layout.reversed() if matlab else choice.layout
        chunk = list(dataset.chunks or (1, 1, 1))
        del chunk[min(layout.axes.index(2), len(chunk) - 1)]
        store = Hdf5Store(path, name, dataset.dtype, layout, math.prod(chunk))
        cube = unpack(store, dataset.attrs)
        if not dataset.is_virtual:
            check_claim(path, math.prod(cube.shape) * dataset.dtype.itemsize)

        centres = variables.vector_name(WAVELENGTH_NAMES)
        for scale in filter(None, scales):
            # A coordinate in units of length is the wavelength, whatever it is called.
            is_spectral = unit_length(_units(scale)) in (1.0, 1e3)
            if centres is None and is_spectral and scale.shape == cube.shape[2:]:
                centres = "wavelength"
                arrays[centres], shapes[centres] = scale, scale.shape
        scene = variables.scene(choice, cube, hints, _units(arrays[centres]) if centres else None)

        if "location/glt_x" in arrays:
            # EMIT's geotransform belongs to the map-projected image, not to the swath stored.
            note = "The image is in the sensor's geometry, so the maps are not georeferenced."
            return replace(scene, notes=(*scene.notes, note))
        grid = {
            dimension: scale[()]
            for dimension, scale, axis in zip(dimensions, scales, layout.axes, strict=False)
            if axis != 2 and scale and scale.shape == (cube.shape[axis],)
        }
        mapping = file.get(text_of(dataset.attrs.get("grid_mapping")) or "/")
        crs = None if mapping is None else crs_of(mapping.attrs)
        return replace(scene, crs=crs, transform=transform_of(grid))


def _numeric_arrays(file: Any) -> dict[str, Any]:
    arrays = {}

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or item.shape is None or name.startswith("#"):
            return
        # MATLAB stores text as integers, and netCDF gives a bare dimension an array of zeros.
        is_text = (text_of(item.attrs.get("MATLAB_class")) or "double") not in MATLAB_TYPES
        is_bare = "not a netCDF variable" in (text_of(item.attrs.get("NAME")) or "")
        if item.dtype.kind in "biuf" and not (is_text or is_bare or "MATLAB_empty" in item.attrs):
            arrays[name] = item

    file.visititems(visit)
    return arrays


def _units(dataset: Any) -> str | None:
    return text_of(dataset.attrs.get("units", dataset.attrs.get("Units")))
