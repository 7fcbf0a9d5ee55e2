"""HDF5 files: MATLAB v7.3, netCDF-4, and any other that holds a cube."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError
from hsi_models.io.band_names import band_variables
from hsi_models.io.conventions import band_axis_of, crs_of, transform_of, unpack, unpacked
from hsi_models.io.entries import Entries, meaning, numbers_of, text_of
from hsi_models.io.formats.matlab import MATLAB_TYPES
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import annotate, noted
from hsi_models.io.products.joined import joined
from hsi_models.io.stores import Layout, check_claim, reading, split_rows
from hsi_models.io.units import stated_unit
from hsi_models.io.variables import Variables
from hsi_models.scenes.cube import Store, check_cube
from hsi_models.scenes.scene import Scene

_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "bitshuffle", 32015: "Zstandard"}


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Open a file. If reading fails for want of a compression filter, say so."""
    with h5py.File(path, "r") as file:
        try:
            yield file
        except OSError:
            for dataset in _numeric_arrays(file).values():
                _load_filters(dataset)
            raise


def _load_filters(dataset: Any, *, is_needed: bool = True) -> None:
    """Importing hdf5plugin registers the compressions that HDF5 itself lacks."""
    pipeline = dataset.id.get_create_plist()
    for code in (pipeline.get_filter(k)[0] for k in range(pipeline.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                import_module("hdf5plugin")
        if is_needed and not h5py.h5z.filter_avail(code):
            raise InputError(
                f"it is compressed with {_FILTERS.get(code, f'HDF5 filter {code}')}, which is not "
                "installed; run pip install 'turbograph-hsi[instruments]', or unpack it with "
                "h5repack -f NONE where it was written"
            )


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
            _load_filters(dataset)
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
    _load_filters(dataset)
    if not dataset.is_virtual:
        check_claim(path, math.prod(layout.shape) * dataset.dtype.itemsize)
    chunk = list(dataset.chunks or (1, 1, 1))
    del chunk[min(layout.axes.index(2), len(chunk) - 1)]
    return Hdf5Store(path, dataset.name, dataset.dtype, layout, math.prod(chunk))


def read_hdf5(
    file: Any,
    hints: Hints,
    *,
    matlab: bool = False,
    store: Callable[[Any, Layout], Store] = hdf5_store,
) -> Scene:
    """Open the cube of an open file. MATLAB writes each array with its axes reversed."""
    arrays = _numeric_arrays(file)
    shapes = {name: a.shape[::-1] if matlab else a.shape for name, a in arrays.items()}
    if not (matlab or hints.variable or hints.one_band) and (bands := band_variables(shapes)):
        first = read_hdf5(file, Hints(variable=bands[0], one_band=True), store=store)
        return _stacked(first, [arrays[name] for name in bands], hints, store)
    variables = Variables(shapes, lambda name: decoded(arrays[name]), matlab)
    name, notes = variables.pick(hints)
    dataset = arrays[name]
    scales = [axis[0] if len(axis) else None for axis in dataset.dims]
    dimensions = [
        scale.name.rpartition("/")[2] if scale else axis.label
        for scale, axis in zip(scales, dataset.dims, strict=True)
    ]
    named_axis = band_axis_of(dimensions) if hints.band_axis is None else hints.band_axis
    # A coordinate in a spectral unit is the axis, whatever it is called, unless it is one of a
    # microscope's x and y.
    lengths = [s for s in scales if s and (u := stated_unit(_units(s))) and u[1] < 1e6]
    if len(lengths) > 1 and named_axis is not None:
        lengths = [s for s in lengths if s == scales[named_axis % len(scales)]]
    if len(lengths) == 1 and meaning(lengths[0].name.rpartition("/")[2])[0] is None:
        arrays["/wavelength"], shapes["/wavelength"] = lengths[0], lengths[0].shape
    attributes = _attribute_sets(dataset)
    listed = (entry for found in attributes for entry in Entries(found).find("wavelength"))
    count = next((len(e.numbers) for e in listed if len(e.numbers) in {*dataset.shape} - {1}), None)
    known = replace(hints, band_axis=named_axis, n_wavelengths=hints.n_wavelengths or count)
    choice = variables.arrange(
        name, known, lambda index: dataset[index[::-1]].T if matlab else dataset[index]
    )
    layout = choice.layout.reversed() if matlab else choice.layout
    cube = unpack(store(dataset, layout), dataset.attrs)
    scene = variables.scene(choice, cube, hints, lambda name: _units(arrays[name]))
    scene = annotate(scene, attributes, hints)

    grid = {
        dimension: decoded(scale)
        for dimension, scale, axis in zip(dimensions, scales, layout.axes, strict=False)
        if axis != 2 and scale and scale.shape == (cube.shape[axis],)
    }
    # CF's longer form is 'crs: x y'. The name is looked for in the cube's group, then at the root.
    named = (text_of(dataset.attrs.get("grid_mapping")) or "crs").partition(":")[0].strip()
    mappings = [
        g[name] for name in (named, "spatial_ref") for g in (dataset.parent, file) if name in g
    ]
    crs, unread = crs_of(*(item.attrs for item in (*mappings, dataset, dataset.parent, file)))
    return noted(replace(scene, crs=crs, transform=transform_of(grid)), *notes, *unread)


def _stacked(
    first: Scene, datasets: list[Any], hints: Hints, store: Callable[[Any, Layout], Store]
) -> Scene:
    """An image with a variable for each band, as GDAL writes netCDF. `first` is one of them."""
    layout = Layout((*first.shape[:2], 1), (0, 1, 2))
    cube = joined([unpack(store(each, layout), each.attrs) for each in datasets])
    scene = Scene(data=cube, crs=first.crs, transform=first.transform)
    names = [dataset.name.rpartition("/")[2] for dataset in datasets]
    entries = {
        key: [numbers_of(each.attrs[key])[:1] for each in datasets]
        for key in datasets[0].attrs
        if meaning(key)[0] in ("wavelength", "fwhm") and all(key in e.attrs for e in datasets)
    }
    units = Entries(datasets[0].attrs).value("wavelength units")
    scene = annotate(scene, {**entries, "wavelength units": units, "band names": names}, hints)
    return noted(scene, f"The variables {names[0]!r} to {names[-1]!r} are read as the bands.")


def decoded(dataset: Any, index: Any = ()) -> NDArray[Any]:
    """Read a variable other than the cube. CF lets any of them be packed."""
    _load_filters(dataset)
    return unpacked(dataset[index], dataset.attrs)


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
            _load_filters(item, is_needed=False)

    file.visititems(visit)
    return arrays


def _units(dataset: Any) -> str | None:
    return text_of(dataset.attrs.get("units", dataset.attrs.get("Units")))
