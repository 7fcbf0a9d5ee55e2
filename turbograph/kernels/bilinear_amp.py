"""BiG-AMP's pass over the observations, in the symbols of `BilinearAMP`.

The observations are laid out (column, row) and taken a few columns at a time. So z, vbar, vp and vu
live only in the cache, and u is the one array of their size that is kept.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from turbograph.compilation.compiled import block_count, kernel, read_only, run_shared
from turbograph.foundation.parameters import Array
from turbograph.kernels.vector_math import log

Flags = NDArray[np.bool_]
Memory = NDArray[np.float32]
"""u is scaled to the noise, so single precision serves at any signal-to-noise ratio."""

_COLUMNS = 32
_FACTORS = 16
"""How many numbers are multiplied before one logarithm is taken of them all."""
_MOST_SHARES = 32


class Sums(NamedTuple):
    """All that BiG-AMP needs of the observations."""

    left: Array
    """(3, component, row): A @ u, A**2 @ vu and vA @ vu, summed over the columns."""
    right: Array
    """(3, component, column): S @ u, S**2 @ vu and vS @ vu, summed over the rows."""
    rows: Array
    """(3, row): each row's sums of u**2, vu and (y - z)**2."""
    misfit: float
    """Half the sum of (y - z)**2 / (psi + vS @ vA) + log(psi + vp)."""

    @property
    def squared_error(self) -> float:
        return float(self.rows[2].sum())


def sweep(
    y: Array,
    missing: Flags,
    psi: Array,
    left: Array,
    right: Array,
    u: Memory,
    step: float,
    out: Memory,
) -> Sums:
    """Score the factors against `y`, and write to `out` the u that is `step` of the way to the new.

    `left` and `right` are (mean, variance). If nothing is missing, `missing` may be one column.
    """
    (s, vs), (a, va) = left, right
    (columns, rows), rank = y.shape, len(s)
    shares = min(block_count(columns), _MOST_SHARES)
    factors = map(read_only, (s, np.vstack([s**2, vs]), a.T, np.vstack([va, a**2]).T, va.T))
    by_column = np.empty((columns, rank)), np.empty((columns, 2 * rank))
    by_row = np.zeros((shares, 3 * rank + 4, rows))
    arguments = (y, missing, read_only(psi), *factors, u, step, out, *by_column, by_row)
    run_shared(_sweep, shares, *arguments, cost=(2 + rank / 2) * y.size / shares)
    totals = by_row.sum(axis=0)
    return Sums(
        left=totals[:-4].reshape(3, rank, rows)[[0, 2, 1]],
        right=np.vstack([part.T for part in by_column]).reshape(3, rank, columns),
        rows=totals[-4:-1],
        misfit=0.5 * float(totals[-1].sum()),
    )


@kernel
def _sweep(
    start: int,
    stop: int,
    y: Array,
    missing: Flags,
    psi: Array,
    s: Array,
    s2_vs: Array,
    a: Array,
    va_a2: Array,
    va: Array,
    u: Memory,
    step: float,
    out: Memory,
    s_u: Array,
    s2_vs_vu: Array,
    by_row: Array,
) -> None:
    (columns, rows), rank, shares = y.shape, len(s), len(by_row)
    work, sums = np.empty((3, _COLUMNS, rows)), np.empty((3 * rank, rows))
    scratch = np.empty((3, rows))
    for m in range(rows):
        scratch[2, m] = log(psi[m])
    for share in range(start, stop):
        end = columns * (share + 1) // shares
        for first in range(columns * share // shares, end, _COLUMNS):
            last = min(first + _COLUMNS, end)
            z, vbar, cross = (
                work[0, : last - first],
                work[1, : last - first],
                work[2, : last - first],
            )
            np.dot(a[first:last], s, z)
            np.dot(va_a2[first:last], s2_vs, vbar)
            np.dot(va[first:last], s2_vs[rank:], cross)
            _score(
                first, last, y, missing, psi, work, u, step, out, scratch, by_row[share, 3 * rank :]
            )
            new_u, vu = z, vbar
            np.dot(new_u, s.T, s_u[first:last])
            np.dot(vu, s2_vs.T, s2_vs_vu[first:last])
            np.dot(a[first:last].T, new_u, sums[:rank])
            np.dot(va_a2[first:last].T, vu, sums[rank:])
            for n in range(3 * rank):
                for m in range(rows):
                    by_row[share, n, m] += sums[n, m]


@kernel
def _score(
    first: int,
    last: int,
    y: Array,
    missing: Flags,
    psi: Array,
    work: Array,
    u: Memory,
    step: float,
    out: Memory,
    scratch: Array,
    sums: Array,
) -> None:
    """Turn work = (z, vbar, vS @ vA) into (u, vu, y - z), and add to each row's four sums.

    Each loop touches few arrays: with more, the compiler would not vectorise it.
    """
    rows = len(psi)
    misfit, product, log_psi = scratch[0], scratch[1], scratch[2]
    for t in range(first, last):
        gaps = missing[min(t, len(missing) - 1)]
        one, two, three = work[0, t - first], work[1, t - first], work[2, t - first]
        for m in range(rows):
            error, vbar, noise = y[t, m] - one[m], two[m], psi[m] + three[m]
            inverse = (0.0 if gaps[m] else 1.0) / ((vbar + noise) * noise)
            vu = inverse * noise
            one[m], two[m], three[m] = (error + u[t, m] * vbar) * vu, vu, 0.0 if gaps[m] else error
            misfit[m] = error * error * inverse * (vbar + noise) + (0.0 if gaps[m] else log_psi[m])
        for m in range(rows):
            out[t, m] = u[t, m] + step * (one[m] - u[t, m])
        for m in range(rows):
            sums[0, m] += one[m] * one[m]
            sums[1, m] += two[m]
        for m in range(rows):
            sums[2, m] += three[m] * three[m]
            sums[3, m] += misfit[m]
        # log(psi + vp) = log(psi) - log(psi vu), and a product of the latter cannot overflow.
        fresh = (t - first) % _FACTORS == 0
        for m in range(rows):
            product[m] = (1.0 if fresh else product[m]) * (1.0 if gaps[m] else two[m] * psi[m])
        if (t - first) % _FACTORS == _FACTORS - 1 or t == last - 1:
            for m in range(rows):
                sums[3, m] -= log(product[m] + 1e-300)
