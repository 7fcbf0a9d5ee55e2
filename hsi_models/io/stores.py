"""Pixels that stay in a file. Each store pickles as a path, and holds no file open."""

from __future__ import annotations

import functools
import math
import mmap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError
from hsi_models.scenes.cube import Store, staggered_planes

MAX_LOADED_BYTES = 8 << 30
_STRIP_BYTES = 32 << 20
_MAPPED_BYTES = 32 << 20


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with a file into one line that names it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{path.name}: "):
            raise
        raise InputError(f"{path.name}: {error}") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        cause = f"cannot open {error.filename or path} ({error.strerror or 'not found'})"
        raise InputError(f"{path.name}: {cause}; check the path and its permissions") from None
    except Exception as error:  # SciPy, HDF5 and GDAL raise every type there is on damaged files
        detail = " ".join(str(error.__cause__ or error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path.name}: cannot be read ({detail}); it may be damaged, so copy or export it again"
        ) from error


@dataclass(frozen=True)
class Layout:
    """How a stored array becomes (rows, cols, bands)."""

    shape: tuple[int, int, int]
    axes: tuple[int, ...]
    """The cube's axes in the order stored, slowest first."""
    is_matrix: bool = False
    """Whether rows and columns are stored as one axis of pixels."""

    @functools.cached_property
    def stored_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.axes)

    def reversed(self) -> Layout:
        """The layout of the transposed array."""
        if not self.is_matrix:
            return Layout(self.shape, self.axes[::-1])
        pixels = [axis for axis in self.axes if axis != 2]
        return Layout(self.shape, (*pixels, 2) if self.axes[0] == 2 else (2, *pixels), True)

    def select(self, rows: slice, cols: slice) -> tuple[slice, ...]:
        """A window, as an index of the stored axes."""
        return tuple((rows, cols, slice(0, self.shape[2]))[axis] for axis in self.axes)

    def to_cube(self, stored: NDArray[Any]) -> NDArray[Any]:
        return stored.transpose(np.argsort(self.axes))


@dataclass(frozen=True)
class RawStore:
    """Uncompressed values at an offset in a file, as in ENVI and .npy."""

    path: Path
    offset: int
    dtype: np.dtype[Any]
    layout: Layout
    block_pixels = 1

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.shape

    @property
    def file_size(self) -> int:
        """The bytes that the file must have."""
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def check_size(self) -> None:
        check_length(self.path, self.file_size)

    def strips(self, rows: slice, cols: slice) -> Iterator[NDArray[Any]]:
        # Mapped pages count as resident memory, so each mapping is small and is soon let go.
        with reading(self.path), self.path.open("rb") as file:
            self.check_size()
            row_bytes = self.shape[1] * self.shape[2] * self.dtype.itemsize
            if self.layout.axes[0] == 0:
                for part in _split(rows, _MAPPED_BYTES // row_bytes):
                    _, *inner = self.layout.select(part, cols)
                    yield self.layout.to_cube(self._map(file.fileno(), part)[:, *inner])
            else:
                wanted_bytes = row_bytes * (cols.stop - cols.start) // self.shape[1]
                indices = [self.layout.select(p, cols) for p in split_rows(rows, wanted_bytes)]
                planes, *first = (span.stop - span.start for span in indices[0])
                buffer = staggered_planes(planes, math.prod(first), self.dtype)
                for index in indices:
                    yield self._gather(file.fileno(), index, buffer)

    def _gather(
        self, descriptor: int, index: tuple[slice, ...], buffer: NDArray[Any]
    ) -> NDArray[Any]:
        """Copy a window that has a piece in every plane of the file."""
        shape = [span.stop - span.start for span in index]
        stored = buffer[:, : shape[1] * shape[2]].reshape(shape)
        planes, *inner = index
        plane_bytes = math.prod(self.layout.stored_shape[1:]) * self.dtype.itemsize
        for part in _split(planes, _MAPPED_BYTES // plane_bytes):
            first, last = part.start - planes.start, part.stop - planes.start
            stored[first:last] = self._map(descriptor, part)[:, *inner]
        return self.layout.to_cube(stored)

    def _map(self, descriptor: int, planes: slice) -> NDArray[Any]:
        """Map a run of the slowest axis. The mapping goes when the last view of it does."""
        plane = self.layout.stored_shape[1:]
        plane_bytes = math.prod(plane) * self.dtype.itemsize
        start = self.offset + planes.start * plane_bytes
        lead = start % mmap.ALLOCATIONGRANULARITY
        length = lead + (planes.stop - planes.start) * plane_bytes
        mapping = mmap.mmap(descriptor, length, access=mmap.ACCESS_READ, offset=start - lead)
        return np.frombuffer(mapping, self.dtype, offset=lead).reshape(-1, *plane)


def _split(span: slice, length: int) -> Iterator[slice]:
    length = max(1, length)
    for start in range(span.start, span.stop, length):
        yield slice(start, min(start + length, span.stop))


def split_rows(rows: slice, row_bytes: int, block_rows: int = 1) -> Iterator[slice]:
    """Cut rows into strips of bounded size, only between the blocks that a file is packed in."""
    height = block_rows * max(1, _STRIP_BYTES // (row_bytes * block_rows))
    for part in _split(slice(rows.start - rows.start % block_rows, rows.stop), height):
        yield slice(max(part.start, rows.start), part.stop)


def read_whole(store: Store, rows: slice, cols: slice) -> NDArray[Any]:
    """A window of stored values in one piece, masked where its strips are."""
    return concatenated([strip.copy() for strip in store.strips(rows, cols)])


def concatenated(pieces: list[NDArray[Any]], axis: int = 0) -> NDArray[Any]:
    """Join arrays, and keep the masks of any that have one."""
    if not any(map(np.ma.isMaskedArray, pieces)):
        return np.concatenate(pieces, axis)
    masks = np.concatenate([np.ma.getmaskarray(piece) for piece in pieces], axis)
    return np.ma.masked_array(np.concatenate([np.asarray(piece) for piece in pieces], axis), masks)


Loader = Callable[[Path, str], NDArray[Any]]


class LoadedStore:
    """A compressed array that can only be read whole. A process that unpickles it reads it anew."""

    block_pixels = 1

    def __init__(
        self, load: Loader, path: Path, name: str, layout: Layout, loaded: NDArray[Any]
    ) -> None:
        self._recipe = load, path, name, layout
        self._cube: NDArray[Any] | None = layout.to_cube(loaded.reshape(layout.stored_shape))
        self.shape, self.dtype = layout.shape, self._cube.dtype

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cube": None}

    def strips(self, rows: slice, cols: slice) -> Iterator[NDArray[Any]]:
        if self._cube is None:
            path = self._recipe[1]
            with reading(path):
                self._cube = _reload(self._recipe, path.stat().st_mtime_ns)
        yield self._cube[rows, cols]


@functools.lru_cache(maxsize=1)
def _reload(recipe: tuple[Loader, Path, str, Layout], modified: int) -> NDArray[Any]:
    """A worker unpickles the scene for every task, but should read the file once."""
    load, path, name, layout = recipe
    return layout.to_cube(load(path, name).reshape(layout.stored_shape))


def check_length(path: Path, needed: int) -> None:
    if (size := path.stat().st_size) < needed:
        raise InputError(
            f"the data is shorter than its header says ({size:,} bytes, not {needed:,}); "
            "copy it again, or correct the header"
        )


def check_claim(path: Path, n_bytes: int) -> None:
    """Refuse a compressed file that claims far more values than it can hold."""
    # Deflate packs 1032 to 1 at best, and MATLAB may keep a double in one byte.
    if n_bytes > max(1 << 28, 8 * 1032 * path.stat().st_size):
        raise InputError(f"it claims {n_bytes:,} bytes, more than it can hold; export it again")


def check_loadable(path: Path, n_bytes: int) -> None:
    """Refuse, before allocating, an array that is too large to read whole."""
    check_claim(path, n_bytes)
    if n_bytes > MAX_LOADED_BYTES:
        raise InputError(
            f"its {n_bytes:,} bytes would be read whole, and the limit is "
            f"{MAX_LOADED_BYTES >> 30} GiB; save it as ENVI, .npy or MATLAB -v7.3"
        )
