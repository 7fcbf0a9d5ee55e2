"""Gaussian belief propagation on a grid with a border of empty sites, laid out flat.

Site t's neighbours are t + steps[k] and t - steps[k], for the two axes k. A message is a precision
and a precision times a mean. inbox[n, 2 k] comes from behind along axis k, and 2 k + 1 from ahead.
"""

import numpy as np

from turbograph.compilation.compiled import kernel
from turbograph.foundation.parameters import Array
from turbograph.kernels.vector_math import exp, log


@kernel
def propagate(
    start: int,
    stop: int,
    own: Array,
    joined: Array,
    looseness: Array,
    width: int,
    sweeps: int,
    inboxes: Array,
    out: Array,
) -> None:
    """out[:, n] = the sum of each site's messages. joined[k, t] scales the edge to t + steps[k]."""
    sites = own.shape[2]
    fresh = np.empty((2, 2, sites))
    for n in range(start, stop):
        inbox, loose = inboxes[n], looseness[n]
        for _ in range(sweeps):
            for k in range(2):
                step = width if k == 0 else 1
                for side in range(2):
                    # Away from this side: all that the site has heard, but for that neighbour.
                    across, same = 2 - 2 * k, 2 * k + side
                    for part in range(2):
                        row, mine, behind = fresh[side, part], own[part, n], inbox[same, part]
                        one, other = inbox[across, part], inbox[across + 1, part]
                        for t in range(sites):
                            row[t] = mine[t] + behind[t] + one[t] + other[t]
                for side in range(2):
                    source, target = (0, step) if side == 0 else (step, 0)
                    precision, pull = fresh[side, 0, source:], fresh[side, 1, source:]
                    heard, heard_pull = (
                        inbox[2 * k + side, 0, target:],
                        inbox[2 * k + side, 1, target:],
                    )
                    strength = joined[k]
                    for t in range(sites - step):
                        gain = strength[t] / (1.0 + loose * precision[t])
                        heard[t], heard_pull[t] = gain * precision[t], gain * pull[t]
        for part in range(2):
            total = out[part, n]
            for t in range(sites):
                total[t] = (
                    inbox[0, part, t] + inbox[1, part, t] + inbox[2, part, t] + inbox[3, part, t]
                )


@kernel
def unbroken(
    mean: Array, variance: Array, spreads: Array, log_odds: float, width: int, joined: Array
) -> None:
    """Scale joined[k, t] by the probability that the differences along it are small ones.

    spreads[n] = the variance of a difference within a region, and what a break adds to that.
    """
    sites = mean.shape[1]
    evidence = np.empty(sites)
    for k in range(2):
        step = width if k == 0 else 1
        for t in range(sites):
            evidence[t] = log_odds
        for n in range(len(mean)):
            here, there = mean[n], mean[n, step:]
            doubt, other = variance[n], variance[n, step:]
            within, jump = spreads[n, 0], spreads[n, 1]
            for t in range(sites - step):
                narrow = doubt[t] + other[t] + within
                ratio = narrow / (narrow + jump)
                evidence[t] += 0.5 * (
                    (here[t] - there[t]) ** 2 * (ratio - 1.0) / narrow - log(ratio)
                )
        edges = joined[k]
        for t in range(sites):
            edges[t] /= 1.0 + exp(-evidence[t])
