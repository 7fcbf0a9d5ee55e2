"""Kernels for pixels x ~ N(R^T a, I + sum_n loads_n C_n), vectorised across pixels.

R is (N, D). K is the inverse of that covariance, and G = K R^T.
Symmetric matrices are packed as in `turbograph.kernels.sites`.
"""

import numpy as np

from turbograph.compiled import BLOCK, kernel
from turbograph.kernels.sites import invert, packed
from turbograph.parameters import Array


@kernel
def _copy_in(source: Array, first: int, width: int, block: Array) -> None:
    for i in range(source.shape[0]):
        row = source[i, first : first + width]
        for t in range(width):
            block[i, t] = row[t]
        for t in range(width, BLOCK):
            block[i, t] = 0.0


@kernel
def _copy_out(block: Array, first: int, width: int, target: Array) -> None:
    for i in range(target.shape[0]):
        row = target[i, first : first + width]
        for t in range(width):
            row[t] = block[i, t]


@kernel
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
def energies(spectra: Array, weights: Array, out: Array) -> None:
    """The weighted sum of squares of each row."""
    for t in range(spectra.shape[0]):
        total = 0.0
        for m in range(spectra.shape[1]):
            total += weights[m] * spectra[t, m] * spectra[t, m]
        out[t] = total


@kernel
def likelihoods(
    start: int,
    stop: int,
    x: Array,
    loads: Array,
    covariances: Array,
    coordinates: Array,
    sandwich: Array,
    inverses: Array,
    precision: Array,
    linear: Array,
    quadratic: Array,
) -> None:
    """inverses[block] = K, precision = R K R^T, linear = R K x, quadratic = x K x.

    `covariances` is (packed, N), and `sandwich` takes a packed K to a packed R K R^T.
    """
    size = coordinates.shape[1]
    weights, points = np.empty((len(loads), BLOCK)), np.empty((size, BLOCK))
    column, pulled = np.empty((size + 2, BLOCK)), np.empty((size, BLOCK))
    for block in range(start, stop):
        first = block * BLOCK
        width = min(BLOCK, x.shape[1] - first)
        _copy_in(loads, first, width, weights)
        _copy_in(x, first, width, points)
        inverse = inverses[block]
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


@kernel
def learning_sums(
    start: int,
    stop: int,
    x: Array,
    coordinates: Array,
    inverses: Array,
    mean: Array,
    covariance: Array,
    loads: Array,
    weight: Array,
    curvatures: Array,
    scatters: Array,
    gradients: Array,
) -> None:
    """Sum over the blocks of each group, given the posterior N(m, V) of a and weights u.

    With e = K (x - R^T m) and H = G V G^T:
    curvatures = (sum u E[a a^T] (x) K, sum u**2 m m^T (x) H),
    scatters = (sum load K, sum load u (e e^T + H)), and gradients = (sum u m e^T, sum u V G^T).
    """
    n, size = coordinates.shape
    pairs, entries = covariance.shape[0], inverses.shape[1]
    m, v, points = np.empty((n, BLOCK)), np.empty((pairs, BLOCK)), np.empty((size, BLOCK))
    u, load, e = np.empty((1, BLOCK)), np.empty((len(loads), BLOCK)), np.empty((size, BLOCK))
    gain, spread = np.empty((size, n, BLOCK)), np.empty((size, n, BLOCK))
    hidden, products = np.empty((entries, BLOCK)), np.empty((2, pairs, BLOCK))
    rows = np.empty((size, BLOCK))
    for group in range(start, stop):
        for block in range(group, inverses.shape[0], len(gradients)):
            first = block * BLOCK
            width = min(BLOCK, x.shape[1] - first)
            _copy_in(mean, first, width, m)
            _copy_in(covariance, first, width, v)
            _copy_in(x, first, width, points)
            _copy_in(weight, first, width, u)
            _copy_in(loads, first, width, load)
            inverse = inverses[block]
            points -= np.dot(coordinates.T, m)
            _times_vector(inverse, points, e)
            for i in range(size):
                for j in range(size):
                    entry = inverse[packed(i, j)]
                    for t in range(BLOCK):
                        rows[j, t] = entry[t]
                np.dot(coordinates, rows, gain[i])
                _times_vector(v, gain[i], spread[i])
                for j in range(i + 1):
                    entry = hidden[packed(i, j)]
                    for t in range(BLOCK):
                        entry[t] = 0.0
                    for k in range(n):
                        for t in range(BLOCK):
                            entry[t] += spread[i, k, t] * gain[j, k, t]
                for k in range(n):
                    fitting = shrinking = 0.0
                    for t in range(BLOCK):
                        fitting += u[0, t] * m[k, t] * e[i, t]
                        shrinking += u[0, t] * spread[i, k, t]
                    gradients[group, 0, k, i] += fitting
                    gradients[group, 1, k, i] += shrinking
            for i in range(n):
                for j in range(i + 1):
                    p = packed(i, j)
                    for t in range(BLOCK):
                        products[0, p, t] = u[0, t] * (m[i, t] * m[j, t] + v[p, t])
                        products[1, p, t] = u[0, t] * u[0, t] * m[i, t] * m[j, t]
            curvatures[group, 0] += np.dot(products[0], inverse.T)
            curvatures[group, 1] += np.dot(products[1], hidden.T)
            scatters[group, 0] += np.dot(load, inverse.T)
            for i in range(size):
                for j in range(i + 1):
                    entry = hidden[packed(i, j)]
                    for t in range(BLOCK):
                        entry[t] = u[0, t] * (entry[t] + e[i, t] * e[j, t])
            scatters[group, 1] += np.dot(load, hidden.T)
