"""Expectation propagation on many small Gaussians at once, vectorised across them.

Problem t has the likelihood exp(h_t . x - x . J_t x / 2) and a site exp(nu x - tau x**2 / 2) on
each entry of x. Symmetric matrices are packed: entry (i, j), j <= i, is row i (i + 1) / 2 + j.
"""

import numpy as np

from turbograph.compilation.compiled import BLOCK, inline, kernel, routine
from turbograph.foundation.parameters import Array
from turbograph.kernels.vector_math import log

_NARROWEST = 1e-5
_JITTER = 1.0 + 1e-13
"""Keeps pivots positive when a very precise likelihood is singular, as with twin components."""


@inline
def packed(i: int, j: int) -> int:
    return i * (i + 1) // 2 + j if i >= j else j * (j + 1) // 2 + i


@routine
def invert(matrix: Array, n: int, width: int, column: Array) -> None:
    """Replace packed positive definite matrices by minus their inverses, by the sweep operator.

    `column` is (n + 2, BLOCK) of working space.
    """
    for k in range(n):
        for i in range(n):
            source = matrix[packed(i, k)]
            for t in range(width):
                column[i, t] = source[t]
        scaled, pivot = column[n], column[n + 1]
        for t in range(width):
            pivot[t] = 1.0 / column[k, t]
        for i in range(n):
            if i == k:
                continue
            for t in range(width):
                scaled[t] = column[i, t] * pivot[t]
            for j in range(i + 1):
                entry, other = matrix[packed(i, j)], column[j]
                if j != k:
                    for t in range(width):
                        entry[t] -= scaled[t] * other[t]
            entry = matrix[packed(i, k)]
            for t in range(width):
                entry[t] = scaled[t]
        entry = matrix[packed(k, k)]
        for t in range(width):
            entry[t] = -pivot[t]


@kernel
def solve(
    start: int,
    stop: int,
    precision: Array,
    linear: Array,
    sites: Array,
    total: Array,
    marginals: Array,
    covariance: Array,
) -> None:
    """marginals = (posterior mean, cavity mean, cavity variance), and the packed covariance.

    `precision` has a column for each problem, or one for all. sites = (tau, nu). If `total` is not
    empty, the sum of x is total[0] exactly.
    """
    n = linear.shape[0]
    work, column = np.empty((precision.shape[0], BLOCK)), np.empty((n + 2, BLOCK))
    mean, shift = np.empty((n, BLOCK)), np.empty((2, BLOCK))
    for block in range(start, stop):
        first = block * BLOCK
        last = min(first + BLOCK, linear.shape[1])
        width = last - first
        for p in range(precision.shape[0]):
            if precision.shape[1] == 1:
                for t in range(width):
                    work[p, t] = precision[p, 0]
            else:
                source = precision[p, first:last]
                for t in range(width):
                    work[p, t] = source[t]
        for i in range(n):
            diagonal, tau = work[packed(i, i)], sites[0, i, first:last]
            for t in range(width):
                diagonal[t] = _JITTER * diagonal[t] + tau[t]
        invert(work, n, width, column)

        for i in range(n):
            for t in range(width):
                mean[i, t] = column[i, t] = 0.0
            for j in range(n):
                entry, h, nu = work[packed(i, j)], linear[j, first:last], sites[1, j, first:last]
                for t in range(width):
                    mean[i, t] -= entry[t] * (h[t] + nu[t])
                    column[i, t] -= entry[t]
        if total.size:
            _condition(total[0], n, width, work, mean, column, shift)

        for p in range(precision.shape[0]):
            target = covariance[p, first:last]
            for t in range(width):
                target[t] = -work[p, t]
        for i in range(n):
            diagonal, tau, nu = work[packed(i, i)], sites[0, i, first:last], sites[1, i, first:last]
            m, r = marginals[0, i, first:last], marginals[1, i, first:last]
            v = marginals[2, i, first:last]
            for t in range(width):
                variance = max(-diagonal[t], 1e-60)
                v[t] = variance / max(1.0 - tau[t] * variance, 1e-12)
                m[t] = mean[i, t]
            for t in range(width):
                r[t] = m[t] + v[t] * (tau[t] * m[t] - nu[t])


@routine
def _condition(
    total: float, n: int, width: int, work: Array, mean: Array, row_sum: Array, shift: Array
) -> None:
    """Condition on sum(x) = total. `work` holds minus the covariance, whose row sums are given."""
    spread, gap = shift[0], shift[1]
    for t in range(width):
        spread[t], gap[t] = 0.0, total
    for i in range(n):
        for t in range(width):
            spread[t] += row_sum[i, t]
            gap[t] -= mean[i, t]
    for t in range(width):
        spread[t] = 1.0 / spread[t]
    for i in range(n):
        for t in range(width):
            mean[i, t] += row_sum[i, t] * spread[t] * gap[t]
        for j in range(i + 1):
            entry = work[packed(i, j)]
            for t in range(width):
                entry[t] += row_sum[i, t] * row_sum[j, t] * spread[t]


@kernel
def match_moments(
    marginals: Array, mean: Array, variance: Array, step: float, reach: float, sites: Array
) -> None:
    """Move each marginal `step` of the way to the tilted `mean` and `variance`, by its site.

    A site may not widen its cavity, which keeps every matrix positive definite, nor narrow it by
    more than `_NARROWEST`, which keeps the next cavity from cancelling away. And its own mean stays
    within `reach`: a flat site that pushes hard would fling x away once another site lets go.
    """
    for i in range(mean.shape[0]):
        m, r, v = marginals[0, i], marginals[1, i], marginals[2, i]
        tau, nu = sites[0, i], sites[1, i]
        for t in range(mean.shape[1]):
            centre = m[t] + step * (mean[i, t] - m[t])
            spread = step * variance[i, t] + (1.0 - step) * v[t] / (1.0 + tau[t] * v[t])
            push = (centre - r[t]) / v[t]
            least = max(abs(push) / reach, min(1e-3 / v[t], 1.0 / (reach * reach)))
            tau[t] = max(1.0 / max(spread, _NARROWEST * v[t]) - 1.0 / v[t], least)
            nu[t] = tau[t] * centre + push


@kernel
def log_determinants(start: int, stop: int, covariance: Array, n: int, out: Array) -> None:
    """out[block] = the sum of the log-determinants of the leading n x n of packed matrices."""
    work, ratio = np.empty((n * (n + 1) // 2, BLOCK)), np.empty(BLOCK)
    for block in range(start, stop):
        first = block * BLOCK
        width = min(BLOCK, covariance.shape[1] - first)
        for p in range(len(work)):
            source = covariance[p, first : first + width]
            for t in range(width):
                work[p, t] = source[t]
        total = 0.0
        for k in range(n):
            pivot, own = work[packed(k, k)], covariance[packed(k, k), first : first + width]
            for t in range(width):
                pivot[t] = max(pivot[t], 1e-14 * own[t], 1e-100)
                total += log(pivot[t])
            for i in range(k + 1, n):
                entry = work[packed(i, k)]
                for t in range(width):
                    ratio[t] = entry[t] / pivot[t]
                for j in range(k + 1, i + 1):
                    entry, other = work[packed(i, j)], work[packed(j, k)]
                    for t in range(width):
                        entry[t] -= ratio[t] * other[t]
        out[block] = total
