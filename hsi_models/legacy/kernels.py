"""Kernels for pixels x ~ N(R^T a, I + sum_n loads_n C_n), vectorised across pixels.

R is (N, D). K is the inverse of that covariance.
Symmetric matrices are packed as in `turbograph.kernels.sites`.
"""

import numpy as np

from turbograph.compilation.compiled import BLOCK, kernel, routine
from turbograph.foundation.parameters import Array
from turbograph.kernels.sites import invert, packed


@routine
def _copy_in(source: Array, first: int, width: int, block: Array) -> None:
    for i in range(source.shape[0]):
        row = source[i, first : first + width]
        for t in range(width):
            block[i, t] = row[t]
        for t in range(width, BLOCK):
            block[i, t] = 0.0


@routine
def _copy_out(block: Array, first: int, width: int, target: Array) -> None:
    for i in range(target.shape[0]):
        row = target[i, first : first + width]
        for t in range(width):
            row[t] = block[i, t]


@routine
def _times_vector(matrix: Array, vector: Array, out: Array) -> None:
    """out = matrix @ vector, for a packed matrix and a vector in each column of the block."""
    for i in range(vector.shape[0]):
        for t in range(BLOCK):
            out[i, t] = 0.0
        for j in range(vector.shape[0]):
            entry = matrix[packed(i, j)]
            for t in range(BLOCK):
                out[i, t] += entry[t] * vector[j, t]


@kernel
def likelihoods(
    start: int,
    stop: int,
    x: Array,
    loads: Array,
    covariances: Array,
    coordinates: Array,
    sandwich: Array,
    precision: Array,
    linear: Array,
    quadratic: Array,
) -> None:
    """precision = R K R^T, linear = R K x, quadratic = x K x.

    `covariances` is (packed, N), and `sandwich` takes a packed K to a packed R K R^T.
    """
    size = coordinates.shape[1]
    weights, points = np.empty((len(loads), BLOCK)), np.empty((size, BLOCK))
    column, pulled = np.empty((size + 2, BLOCK)), np.empty((size, BLOCK))
    inverse = np.empty((size * (size + 1) // 2, BLOCK))
    for block in range(start, stop):
        first = block * BLOCK
        width = min(BLOCK, x.shape[1] - first)
        _copy_in(loads, first, width, weights)
        _copy_in(x, first, width, points)
        np.dot(covariances, weights, inverse)
        for i in range(size):
            diagonal = inverse[packed(i, i)]
            for t in range(BLOCK):
                diagonal[t] += 1.0
        invert(inverse, size, BLOCK, column)
        for p in range(inverse.shape[0]):
            for t in range(BLOCK):
                inverse[p, t] = -inverse[p, t]
        _times_vector(inverse, points, pulled)
        _copy_out(np.dot(sandwich, inverse), first, width, precision)
        _copy_out(np.dot(coordinates, pulled), first, width, linear)
        for t in range(BLOCK):
            column[0, t] = 0.0
        for i in range(size):
            for t in range(BLOCK):
                column[0, t] += points[i, t] * pulled[i, t]
        _copy_out(column, first, width, quadratic)
