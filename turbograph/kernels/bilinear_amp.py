"""BiG-AMP's one pass over the observations."""

import numpy as np
from numpy.typing import NDArray

from turbograph.compiled import kernel
from turbograph.kernels.vector_math import log
from turbograph.parameters import Array


@kernel
def sweep(
    start: int,
    stop: int,
    y: Array,
    missing: NDArray[np.bool_],
    psi: Array,
    left: Array,
    right: Array,
    before: Array,
    step: float,
    after: Array,
    to_left: Array,
    to_right: Array,
    row_sums: Array,
    costs: Array,
) -> None:
    columns, rows = y.shape
    rank, shares = left.shape[1], len(to_left)
    z, vbar, cross, vu = np.empty(rows), np.empty(rows), np.empty(rows), np.empty(rows)
    for share in range(start, stop):
        to_left[share] = 0.0
        row_sums[share] = 0.0
        for t in range(columns * share // shares, columns * (share + 1) // shares):
            for m in range(rows):
                z[m], vbar[m], cross[m] = 0.0, 0.0, 0.0
            for n in range(rank):
                a, va = right[0, n, t], right[1, n, t]
                for m in range(rows):
                    s, vs = left[0, n, m], left[1, n, m]
                    z[m] += s * a
                    vbar[m] += s * s * va + vs * (a * a)
                    cross[m] += vs * va
            gaps = missing[min(t, len(missing) - 1)]
            u = after[1, t]
            cost = 0.0
            for m in range(rows):
                seen = 0.0 if gaps[m] else 1.0
                memory = before[0, t, m] + step * (before[1, t, m] - before[0, t, m])
                after[0, t, m] = memory
                error = y[t, m] - z[m]
                total = vbar[m] + cross[m] + psi[m]
                vu[m] = seen / total
                u[m] = (error + memory * vbar[m]) * vu[m]
                cost += seen * (error * error / (psi[m] + cross[m]) + log(total))
                row_sums[share, 0, m] += u[m] * u[m]
                row_sums[share, 1, m] += vu[m]
                row_sums[share, 2, m] += seen * error * error
            costs[t] = 0.5 * cost
            for n in range(rank):
                a, va = right[0, n, t], right[1, n, t]
                pull = precision = shrink = 0.0
                for m in range(rows):
                    s = left[0, n, m]
                    pull += s * u[m]
                    precision += s * s * vu[m]
                    shrink += left[1, n, m] * vu[m]
                    to_left[share, 0, n, m] += a * u[m]
                    to_left[share, 1, n, m] += a * a * vu[m]
                    to_left[share, 2, n, m] += va * vu[m]
                to_right[0, n, t], to_right[1, n, t], to_right[2, n, t] = pull, precision, shrink
