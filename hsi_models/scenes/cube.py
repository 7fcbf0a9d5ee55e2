"""A (rows, cols, bands) array whose values stay where they are stored until they are asked for."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hsi_models.errors import InputError

Floats = NDArray[np.floating[Any]]

MAX_BANDS = 10_000
MAX_PIXELS = 1_000_000_000

# Values converted at a time: few enough that every pass after the first finds them in cache.
_RUN = 1 << 17
_FLOAT32_MAX = float(np.finfo(np.float32).max)


class Store(Protocol):
    """Where the stored numbers live. It must pickle, and serve several threads at once."""

    @property
    def shape(self) -> tuple[int, ...]:
        """(rows, cols, bands)."""

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def block_pixels(self) -> int:
        """How many pixels must be decoded to get at one."""

    def strips(self, rows: slice, cols: slice) -> Iterator[NDArray[Any]]:
        """Yield a non-empty window from top to bottom, as (r, c, bands) arrays of any strides.

        The next strip may overwrite the last.
        """


@dataclass(frozen=True, eq=False)
class ArrayStore:
    """Anything in memory that slices like an array."""

    array: Any
    block_pixels = 1

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = self.array.dtype
        return dtype

    def strips(self, rows: slice, cols: slice) -> Iterator[NDArray[Any]]:
        yield np.asanyarray(self.array[rows, cols])


def check_cube(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse a cube that is not real, empty, or past the limits."""
    check_real(dtype)
    check_size(shape)


def check_real(dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"the cube holds {dtype.name} values; give real numbers")


def check_size(shape: tuple[int, ...]) -> None:
    rows, cols, bands = shape
    if min(shape) < 1:
        raise InputError(f"the cube is empty ({rows} x {cols} x {bands}); give one with pixels")
    if bands > MAX_BANDS:
        raise InputError(
            f"the cube has {bands:,} bands and the limit is {MAX_BANDS:,}; "
            "if those are its pixels, say where the bands are with --band-axis"
        )
    if rows * cols > MAX_PIXELS:
        raise InputError(
            f"the cube claims {rows:,} x {cols:,} pixels and the limit is {MAX_PIXELS:,}; "
            "check its header, or cut it up"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Cube:
    """Stored numbers times `gain` plus `offset`, with NaN wherever there is no measurement."""

    store: Store
    gain: Floats | None = None
    """(bands,)."""
    offset: Floats | None = None
    """(bands,)."""
    nodata: tuple[float, ...] = ()
    """Stored values that stand for no measurement."""
    valid_range: tuple[float, float] | None = None
    """Stored values outside this are no measurement either."""
    window: tuple[range, range] | None = None
    """The rows and columns of the store that are shown."""
    mask: Cube | None = None
    """One band, of the size shown. Pixels where it is zero or NaN are hidden."""

    ndim = 3

    def __post_init__(self) -> None:
        check_cube(self.store.shape, self.store.dtype)

    @property
    def shape(self) -> tuple[int, int, int]:
        rows, cols = self._shown
        return len(rows), len(cols), self.store.shape[2]

    @property
    def dtype(self) -> np.dtype[Any]:
        stored = self.store.dtype
        return np.dtype(np.float64 if stored.kind == "f" and stored.itemsize > 4 else np.float32)

    @property
    def _shown(self) -> tuple[range, range]:
        return self.window or (range(self.store.shape[0]), range(self.store.shape[1]))

    def read(self, rows: slice, cols: slice) -> Floats:
        """Return a window as a new C-ordered array."""
        down, across = self._shown[0][rows], self._shown[1][cols]
        if down.step != 1 or across.step != 1:
            return np.ascontiguousarray(self[rows, cols])
        block = np.empty((len(down), len(across), self.shape[2]), self.dtype)
        if block.size == 0:
            return block
        step = max(1, _RUN // block[0].size)
        top = 0
        with np.errstate(over="ignore", invalid="ignore"):
            for strip in self.store.strips(_as_slice(down), _as_slice(across)):
                for start in range(0, len(strip), step):
                    stored = strip[start : start + step]
                    self._convert(stored, block[top : top + len(stored)])
                    top += len(stored)
        if self.mask is not None:
            block[~self.unmasked(rows, cols)] = np.nan
        return block

    def unmasked(self, rows: slice, cols: slice) -> NDArray[np.bool_] | np.bool_:
        """Which pixels of a window the mask lets through. Without a mask, all."""
        return np.True_ if self.mask is None else np.abs(self.mask.read(rows, cols)[..., 0]) > 0

    def cropped(self, rows: range, cols: range) -> Cube:
        """Show only these rows and columns of the store, and of its mask."""
        mask = None if self.mask is None else self.mask.cropped(rows, cols)
        return replace(self, window=(rows, cols), mask=mask)

    def _convert(self, stored: NDArray[Any], out: Floats) -> None:
        out[...] = _restride(stored)
        if np.ma.isMaskedArray(stored):
            out[np.ma.getmaskarray(stored)] = np.nan
        for value in self.nodata:
            if math.isclose(abs(value), _FLOAT32_MAX, rel_tol=1e-4):
                # Headers round the largest float32, often to a number that float32 cannot hold.
                _blank(out, out < 0.999 * value if value < 0 else out > 0.999 * value)
            else:
                # float32 rounds wide integers, which would make neighbours of the value match.
                is_wide = stored.dtype.kind in "iu" and stored.itemsize > 2
                _blank(out, (stored if is_wide else out) == value)
        if self.valid_range is not None:
            low, high = self.valid_range
            _blank(out, (out < low) | (out > high))
        if self.gain is not None:
            out *= self.gain.astype(out.dtype)
        if self.offset is not None:
            out += self.offset.astype(out.dtype)
        if self.store.dtype.kind == "f" or self.gain is not None:
            _blank(out, np.isinf(out))

    def __getitem__(self, key: Any) -> Any:
        """Index as NumPy does, reading only the rows and columns that the key spans."""
        keys = list(key) if isinstance(key, tuple) else [key]
        spans = [slice(None), slice(None)]
        for axis, index in enumerate(keys[:2]):
            narrowed = _narrow(index, self.shape[axis])
            if narrowed is None:
                break
            spans[axis], keys[axis] = narrowed
        return self.read(*spans)[tuple(keys)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("a scene's data cannot become an array without a copy")
        return np.asarray(self.read(slice(None), slice(None)), dtype=dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"Cube(shape={self.shape}, dtype={self.dtype})"


def staggered_planes(count: int, size: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Allocate (count, size) with rows an odd number of cache lines apart.

    Rows a round number of bytes apart evict each other, which halves the speed of a transpose.
    """
    cache_lines = -(-size * dtype.itemsize // 64) | 1
    return np.empty((count, cache_lines * 64 // dtype.itemsize), dtype)[:, :size]


def _restride(stored: NDArray[Any]) -> NDArray[Any]:
    rows, cols, bands = stored.shape
    if stored.strides[2] % 256 or bands < 8:
        return stored
    moved = staggered_planes(bands, rows * cols, stored.dtype).T.reshape(stored.shape)
    moved[...] = stored
    return moved


def _blank(values: Floats, where: NDArray[np.bool_]) -> None:
    if where.any():
        np.copyto(values, np.nan, where=where)


def _as_slice(span: range) -> slice:
    return slice(span.start, span.stop)


def _narrow(index: Any, size: int) -> tuple[slice, Any] | None:
    """Split an index of one axis into the span to read and the index within that span."""
    if isinstance(index, slice):
        picked = range(size)[index]
        if not picked:
            return slice(0, 0), slice(None)
        low, high = sorted((picked[0], picked[-1]))
        return slice(low, high + 1), slice(None, None, picked.step)
    if isinstance(index, int | np.integer) and not isinstance(index, bool):
        position = range(size)[operator.index(index)]
        return slice(position, position + 1), 0
    if isinstance(index, list | np.ndarray):
        many = np.asarray(index)
        if many.dtype.kind in "iu" and many.size:
            many = np.arange(size)[many]
            return slice(many.min(), many.max() + 1), many - many.min()
    return None
