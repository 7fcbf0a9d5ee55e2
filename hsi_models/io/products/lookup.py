"""A swath seen on a map grid, through a table that names the pixel for each cell."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError
from hsi_models.scenes.cube import Cube, Store

# The swath lies at an angle, so a long strip of the map would span most of it.
_SIDE = 64


@dataclass(frozen=True, eq=False)
class LookupStore:
    swath: Store
    rows: Cube
    cols: Cube
    """With `rows`: one band of the map's size, counting from 1. Less than that means no pixel."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.rows.shape[:2], self.swath.shape[2])

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self.swath.dtype, np.float32)

    @property
    def block_pixels(self) -> int:
        return self.swath.block_pixels

    def strips(self, rows: slice, cols: slice) -> Iterator[NDArray[Any]]:
        for top in range(rows.start, rows.stop, _SIDE):
            span = slice(top, min(top + _SIDE, rows.stop))
            places = np.concatenate([table.read(span, cols) for table in (self.rows, self.cols)], 2)
            strip = np.full((*places.shape[:2], self.shape[2]), np.nan, self.dtype)
            for left in range(0, strip.shape[1], _SIDE):
                self._gather(places[:, left : left + _SIDE], strip[:, left : left + _SIDE])
            yield strip

    def _gather(self, places: NDArray[Any], out: NDArray[Any]) -> None:
        covered = (places >= 1).all(axis=2)
        if not covered.any():
            return
        indices = places[covered].astype(np.intp) - 1
        first, last = indices.min(axis=0), indices.max(axis=0)
        if (last >= self.swath.shape[:2]).any():
            raise InputError("the look-up table points outside the swath; download the file again")
        box = Cube(self.swath).read(*map(slice, first, last + 1))
        out[covered] = box[tuple((indices - first).T)]
