"""NumPy arrays, in memory and in .npy and .npz files."""

from __future__ import annotations

import functools
import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from hsi_models.errors import InputError
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import noted
from hsi_models.io.stores import LoadedStore, Loader, RawStore, check_length, check_loadable
from hsi_models.io.variables import Variables, arrange_lone
from hsi_models.scenes.cube import ArrayStore, Cube, check_real, check_size
from hsi_models.scenes.scene import Scene

Catalogue = dict[str, tuple[tuple[int, ...], np.dtype[Any]]]


def from_array(values: Any, hints: Hints) -> Scene:
    """Wrap an array without copying it."""
    try:
        array = values if np.ma.isMaskedArray(values) else np.asarray(values)
    except ValueError:
        raise InputError("the rows of the array differ in length; give a regular array") from None
    choice = arrange_lone(array.shape, array.dtype, hints, array.__getitem__, is_promised=True)
    cube = choice.layout.to_cube(array.reshape(choice.layout.stored_shape))
    return Scene(data=Cube(ArrayStore(cube)), notes=choice.notes, has_grid=choice.has_grid)


def read_npy(path: Path, hints: Hints) -> Scene:
    with path.open("rb") as file:
        shape, fortran_order, dtype = _npy_header(file)
        offset = file.tell()

    def peek(index: tuple[slice, ...]) -> NDArray[Any]:
        check_length(path, offset + math.prod(shape) * dtype.itemsize)
        order: Any = "F" if fortran_order else "C"
        return np.array(np.memmap(path, dtype, "r", offset, shape, order)[index])

    choice = arrange_lone(shape, dtype, hints, peek)
    layout = choice.layout.reversed() if fortran_order else choice.layout
    store = RawStore(path, offset, dtype, layout)
    store.check_size()
    return Scene(data=Cube(store), notes=choice.notes, has_grid=choice.has_grid)


def read_npz(path: Path, hints: Hints) -> Scene:
    catalogue: Catalogue = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, _, dtype = _npy_header(file)
                if dtype.kind in "biufc":
                    catalogue[member.removesuffix(".npy")] = shape, dtype
    return read_whole(path, catalogue, _load_npz, hints, bands_first=False)


def read_whole(
    path: Path, catalogue: Catalogue, load: Loader, hints: Hints, *, bands_first: bool
) -> Scene:
    """Read the cube from a file of named arrays, none of which can be read in part."""
    shapes = {name: shape for name, (shape, _) in catalogue.items()}
    variables = Variables(shapes, functools.cache(functools.partial(load, path)), bands_first)
    name, notes = variables.pick(hints)
    shape, dtype = catalogue[name]
    check_real(dtype)

    def loaded() -> Any:
        check_loadable(path, math.prod(shape) * dtype.itemsize)
        return variables.load(name)

    choice = variables.arrange(name, hints, lambda index: loaded()[index])
    check_size(choice.layout.shape)
    store = LoadedStore(load, path, name, choice.layout, loaded())
    return noted(variables.scene(choice, Cube(store), hints), *notes)


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    major, _ = npy.read_magic(file)
    return (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)


def _load_npz(path: Path, name: str) -> NDArray[Any]:
    with np.load(path, allow_pickle=False) as archive:
        return np.asarray(archive[name])
