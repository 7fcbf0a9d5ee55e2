"""Read scattered pixels of a scene, and as little else as may be."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import isqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.scenes.cube import ArrayStore, Cube, Floats

_CHEAP_VALUES = 2**16  # passing over this many costs less than starting another read


@dataclass(frozen=True)
class Places:
    """Pixels, in order of row."""

    rows: NDArray[np.intp]
    cols: NDArray[np.intp]

    def within(self, top: int, height: int) -> slice:
        return slice(*np.searchsorted(self.rows, [top, top + height]))


def from_cube(cube: Cube, wanted: Sequence[tuple[Places, list[int] | None]]) -> list[Floats]:
    """For each set of places and of bands (None for all), (places, bands), in one pass.

    Only the values wanted are converted. The mask is not applied.
    """
    found = [
        np.empty((len(places.rows), cube.shape[2] if bands is None else len(bands)), cube.dtype)
        for places, bands in wanted
    ]
    needed = np.unique(np.concatenate([places.rows for places, _ in wanted]))
    columns = np.concatenate([places.cols for places, _ in wanted])
    left, right = (int(columns.min()), int(columns.max()) + 1) if columns.size else (0, 1)
    for top, strip in _strips(cube, needed, slice(left, right)):
        for (places, bands), values in zip(wanted, found, strict=True):
            span = places.within(top, len(strip))
            rows, cols = places.rows[span] - top, places.cols[span] - left
            if len(rows) and bands is None:
                values[span] = _converted(cube, strip[rows, cols], slice(None))
            elif len(rows) and bands is not None:
                values[span] = _converted(cube, strip[rows[:, None], cols[:, None], bands], bands)
    return found


def _strips(cube: Cube, rows: NDArray[np.intp], cols: slice) -> Iterator[tuple[int, NDArray[Any]]]:
    """Stored values that span the rows, each with its first row. No block is decoded twice."""
    store = cube.store
    down, across = cube.window or (range(store.shape[0]), range(store.shape[1]))
    across = across[cols]
    reach = max(1, _CHEAP_VALUES // (len(across) * store.shape[2]))
    if store.block_pixels != store.shape[1]:
        reach = max(reach, isqrt(store.block_pixels), store.block_pixels // store.shape[1])
    for run in np.split(rows, 1 + np.flatnonzero(np.diff(rows) > reach)) if len(rows) else ():
        top = int(run[0])
        span = slice(down[top], down[int(run[-1])] + 1)
        for strip in store.strips(span, slice(across.start, across.stop)):
            yield top, strip
            top += len(strip)


def _converted(cube: Cube, stored: NDArray[Any], bands: list[int] | slice) -> Floats:
    gain, offset = (None if each is None else each[bands] for each in (cube.gain, cube.offset))
    store = ArrayStore(stored[None])
    picked = replace(cube, store=store, gain=gain, offset=offset, window=None, mask=None)
    return picked.read(slice(None), slice(None)).reshape(stored.shape)
