"""Exact least squares on the simplex."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from turbograph.compilation.compiled import kernel, read_only, routine, run_shared
from turbograph.foundation.parameters import Array

_ROUNDING = 1e-3


def priced_fcls(pixels: Array, materials: Array, prices: Array | float) -> Array:
    """Minimise |y - a @ materials|² / 2 + prices·a on the simplex, for each pixel y."""
    # Sum-to-one makes the problem blind to a shift, and centring conditions it far better.
    centre = materials.mean(axis=0)
    centred = materials - centre
    scale = np.einsum("ij,ij->i", centred, centred).max() or 1.0
    correlations = (pixels @ centred.T - centred @ centre - prices) / scale
    return simplex_minima(centred @ centred.T / scale, correlations)


def simplex_minima(gram: Array, correlations: Array) -> Array:
    """Minimise a·gram·a / 2 - b·a on the simplex, for each row b. `gram` should be of unit size."""
    abundances, arguments = np.zeros(correlations.shape), (read_only(gram), read_only(correlations))
    run_shared(_solve_pixels, len(abundances), *arguments, abundances, cost=20 * gram.size)
    return abundances


def feasible(amounts: Array, materials: Array) -> Array:
    """Make (materials, pixels) amounts positive, keeping their sums and nearly their mixtures.

    Where one material is a mixture of others, EP can leave large negative amounts that cancel
    positive ones. To cut those off would spoil the fit.
    """
    positive, totals = np.maximum(amounts, 1e-100), amounts.sum(axis=0)
    if (off := (amounts.min(axis=0) < -_ROUNDING) & (totals > _ROUNDING)).any():
        centred = materials - materials.mean(axis=0)
        gram = centred @ centred.T
        root = np.linalg.cholesky(gram + (1e-11 * np.trace(gram) + 1e-100) * np.eye(len(gram)))
        nearest = priced_fcls((amounts[:, off] / totals[off]).T @ root, root, 0.0)
        positive[:, off] = np.maximum(nearest.T * totals[off], 1e-100)
    return positive


@kernel
def _solve_pixels(
    start: int, stop: int, gram: Array, correlations: Array, abundances: Array
) -> None:
    """Minimise a·gram·a / 2 - b·a for each row b, growing the support from the best vertex."""
    n = len(gram)
    support = np.empty(n, np.int64)
    target, factor = np.empty(n), np.empty((n, n))
    for pixel in range(start, stop):
        b, a = correlations[pixel], abundances[pixel]
        support[0], size = 0, int(np.int64(1))  # A literal would be compiled for separately.
        for i in range(n):
            if gram[i, i] / 2 - b[i] < gram[support[0], support[0]] / 2 - b[support[0]]:
                support[0] = i
        a[support[0]] = 1.0
        for _ in range(10 * n):  # Each pass lowers the cost; the bound guards against rounding.
            entering = _steepest_absent(gram, b, a, support, size)
            if entering < 0:
                break
            support[size] = entering
            size += 1
            _solve_on_face(gram, b, support, size, factor, target)
            while True:
                kept = _advance(a, support, size, target)
                if kept == size:
                    break
                size = kept
                _solve_on_face(gram, b, support, size, factor, target)


@routine
def _steepest_absent(gram: Array, b: Array, a: Array, support: NDArray[np.int64], size: int) -> int:
    """The absent material whose entry lowers the cost fastest, or -1 if none does."""
    level, lowest, entering = 0.0, np.inf, -1
    for i in range(len(a)):
        gradient = -b[i]
        for k in range(size):
            gradient += gram[i, support[k]] * a[support[k]]
        level += a[i] * gradient
        if a[i] == 0 and gradient < lowest:
            lowest, entering = gradient, i
    return entering if lowest < level - 1e-13 * (1 + abs(level)) else -1


@routine
def _solve_on_face(
    gram: Array, b: Array, support: NDArray[np.int64], size: int, factor: Array, target: Array
) -> None:
    """Put in `target` the minimiser on the support under sum-to-one alone.

    The first material is eliminated, and the rest are found by Cholesky. On a singular face the
    floor under the pivots sends `target` far downhill, so that some material leaves the support.
    """
    first = support[0]
    for i in range(1, size):
        shift = gram[support[i], first] - gram[first, first]
        for j in range(1, i + 1):
            entry = gram[support[i], support[j]] - gram[first, support[j]] - shift
            for k in range(1, j):
                entry -= factor[i, k] * factor[j, k]
            factor[i, j] = np.sqrt(max(entry, 1e-14)) if i == j else entry / factor[j, j]
        target[i] = b[support[i]] - b[first] - shift
        for k in range(1, i):
            target[i] -= factor[i, k] * target[k]
        target[i] /= factor[i, i]
    target[0] = 1.0
    for i in range(size - 1, 0, -1):
        for k in range(i + 1, size):
            target[i] -= factor[k, i] * target[k]
        target[i] /= factor[i, i]
        target[0] -= target[i]


@routine
def _advance(a: Array, support: NDArray[np.int64], size: int, target: Array) -> int:
    """Move `a` towards `target` until an entry reaches zero; drop it, and return the new size."""
    step, blocking = 1.0, -1
    for k in range(size):
        now = a[support[k]]
        if target[k] < 0 and now <= step * (now - target[k]):
            step = now / (now - target[k])
            blocking = k
    kept = 0
    for k in range(size):
        material = support[k]
        a[material] += step * (target[k] - a[material])
        if k == blocking or a[material] <= 0:
            a[material] = 0.0
        else:
            support[kept] = material
            kept += 1
    return kept
