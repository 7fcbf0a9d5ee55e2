"""Walk a map that may not fit in memory."""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

BLOCK_VALUES = 2**20


def grid_shape(pixel_shape: tuple[int, ...]) -> tuple[int, int]:
    """Rows and columns. A list of pixels with no grid is one column."""
    return pixel_shape[0], prod(pixel_shape[1:])


def row_blocks(
    values: Any, cols: int, *, multiple_of: int = 1
) -> Iterator[tuple[int, NDArray[Any]]]:
    """Yield each block's first row, and the block as a (rows, cols, layers) array.

    `values` needs only `.shape` and slicing by rows.
    """
    rows = values.shape[0]
    height = multiple_of * max(1, BLOCK_VALUES // (multiple_of * prod(values.shape[1:])))
    for top in range(0, rows, height):
        block = np.asarray(values[top : min(top + height, rows)])
        yield top, block.reshape(len(block), cols, -1)


def float_type(values: Any) -> np.dtype[Any]:
    """The narrower of float32 and float64 that holds `values` without loss."""
    return np.result_type(np.asarray(values[0:1]).dtype, np.float32)
