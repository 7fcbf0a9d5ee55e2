"""HDF5 files: MATLAB v7.3, netCDF-4, and any other that holds a cube."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hsi_models.io.bands import unit_length
from hsi_models.io.conventions import band_axis_of, crs_of, transform_of, unpack
from hsi_models.io.entries import Entries, meaning, text_of
from hsi_models.io.formats.matlab import MATLAB_TYPES
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import annotate, noted
from hsi_models.io.stores import Layout, check_claim, reading, split_rows
from hsi_models.io.variables import Variables
from hsi_models.scenes.cube import check_cube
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
                image = dataset[cols, rows].T if self.layout.axes[0] else dataset[rows, cols]
                yield image[..., None]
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


def hdf5_store(dataset: Any, layout: Layout) -> Hdf5Store:
    path = Path(dataset.file.filename)
    check_cube(layout.shape, dataset.dtype)
    if not dataset.is_virtual:
        check_claim(path, math.prod(layout.shape) * dataset.dtype.itemsize)
    chunk = list(dataset.chunks or (1, 1, 1))
    del chunk[min(layout.axes.index(2), len(chunk) - 1)]
    return Hdf5Store(path, dataset.name, dataset.dtype, layout, math.prod(chunk))


def read_hdf5(file: Any, hints: Hints, *, matlab: bool = False) -> Scene:
    """Open the cube of an open file. MATLAB writes each array with its axes reversed."""
    arrays = _numeric_arrays(file)
    shapes = {name: a.shape[::-1] if matlab else a.shape for name, a in arrays.items()}
    variables = Variables(shapes, lambda name: np.asarray(arrays[name][()]), matlab)
    name, notes = variables.pick(hints)
    dataset = arrays[name]
    scales = [axis[0] if len(axis) else None for axis in dataset.dims]
    dimensions = [
        scale.name.rpartition("/")[2] if scale else axis.label
        for scale, axis in zip(scales, dataset.dims, strict=True)
    ]
    named_axis = band_axis_of(dimensions) if hints.band_axis is None else hints.band_axis
    # A coordinate in units of length is the wavelength, whatever it is called, unless it is one of
    # a microscope's x and y.
    lengths = [s for s in scales if s and unit_length(_units(s)) in (1.0, 1e3)]
    if len(lengths) > 1 and named_axis is not None:
        lengths = [s for s in lengths if s == scales[named_axis % len(scales)]]
    if len(lengths) == 1:
        arrays["/wavelength"], shapes["/wavelength"] = lengths[0], lengths[0].shape
    attributes = _attribute_sets(dataset)
    listed = (entry for found in attributes for entry in Entries(found).find("wavelength"))
    count = next((len(e.numbers) for e in listed if len(e.numbers) in {*dataset.shape} - {1}), None)
    known = replace(hints, band_axis=named_axis, n_wavelengths=hints.n_wavelengths or count)
    choice = variables.arrange(
        name, known, lambda index: dataset[index[::-1]].T if matlab else dataset[index]
    )
    layout = choice.layout.reversed() if matlab else choice.layout
    cube = unpack(hdf5_store(dataset, layout), dataset.attrs)
    scene = variables.scene(choice, cube, hints, lambda name: _units(arrays[name]))
    for entries in attributes:
        scene = annotate(scene, entries, hints)

    grid = {
        dimension: scale[()]
        for dimension, scale, axis in zip(dimensions, scales, layout.axes, strict=False)
        if axis != 2 and scale and scale.shape == (cube.shape[axis],)
    }
    mapping = file.get(text_of(dataset.attrs.get("grid_mapping")) or "/")
    crs = None if mapping is None else crs_of(mapping.attrs)
    return noted(replace(scene, crs=crs, transform=transform_of(grid)), *notes)


def _attribute_sets(item: Any) -> list[dict[str, Any]]:
    """The attributes about bands: of a dataset, and then of each group above it."""
    own = {key: item.attrs[key] for key in item.attrs if meaning(key)[0]}
    return [own] if item.name == "/" else [own, *_attribute_sets(item.parent)]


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
