"""All of a pixel's inference under the default graph, in one kernel.

It is `VariableMixing.infer` with held spectra, a sparse mixture on the amounts, and a Gamma on the
weight. Each lane of a block works on one pixel until that has settled, and then takes the next.
"""

import numpy as np

from turbograph.compilation.compiled import BLOCK, kernel, routine
from turbograph.foundation.parameters import Array
from turbograph.kernels.single_precision import SCRATCH_ROWS, Singles, sparse_posterior
from turbograph.kernels.sites import match_moments, packed, solve

_MOST_SWEEPS = 24
_SETTLED = 0.04
"""Of the pixel's error bars: how far its prior may still move its means, and their deviations."""
_SETTLED_WEIGHT = 0.03


@routine
def _weigh(likelihood: Array, weights: Array, stiffness: float, scaled: Array) -> None:
    """Scale the rows by each pixel's weight, and add the prior on the sum of its amounts."""
    for p in range(len(scaled)):
        source, target = likelihood[p], scaled[p]
        for t in range(BLOCK):
            target[t] = source[t] * weights[t] + stiffness


@routine
def _expect(likelihood: Array, mean: Array, covariance: Array, squares: Array) -> None:
    """The expectation of c J c - 2 h c + q, where the rows of `likelihood` are J, h and q."""
    constant = likelihood[len(likelihood) - 1]
    for t in range(BLOCK):
        squares[t] = constant[t]
    for i in range(len(mean)):
        linear, one = likelihood[len(covariance) + i], mean[i]
        for t in range(BLOCK):
            squares[t] -= 2.0 * linear[t] * one[t]
        for j in range(i + 1):
            precision, both, other = likelihood[packed(i, j)], covariance[packed(i, j)], mean[j]
            times = 1.0 if i == j else 2.0
            for t in range(BLOCK):
                squares[t] += times * precision[t] * (one[t] * other[t] + both[t])


@routine
def _unrest(mean: Array, covariance: Array, tilted: Array, unrest: Array) -> None:
    """Positive where the marginals are still far from the tilted moments."""
    for t in range(BLOCK):
        unrest[t] = 0.0
    for i in range(len(mean)):
        now, variance, wanted, spread = (
            mean[i],
            covariance[packed(i, i)],
            tilted[0, i],
            tilted[1, i],
        )
        for t in range(BLOCK):
            both = variance[t] + spread[t]
            narrowing = 0.5 * (variance[t] - spread[t]) ** 2 / both
            unrest[t] += (now[t] - wanted[t]) ** 2 + narrowing - 0.5 * _SETTLED**2 * both


@routine
def _keep(t: int, mean: Array, covariance: Array, tilted: Array, out: Array) -> None:
    """out = lane t's amounts, their variance, their covariance with their sum, and presence."""
    for i in range(len(mean)):
        with_total, own = 0.0, covariance[packed(i, i), t]
        for j in range(len(mean)):
            with_total += covariance[packed(i, j), t]
        out[0, i], out[1, i] = mean[i, t], own if own > tilted[1, i, t] else tilted[1, i, t]
        out[2, i], out[3, i] = with_total, tilted[2, i, t]


@kernel
def settle(
    likelihoods: Array,
    table: Singles,
    stiffness: float,
    count: float,
    energy: float,
    step: float,
    out: Array,
    distances: Array,
) -> None:
    """Fill `out` (pixels, 4, materials) as `_keep` does, and each expected squared distance.

    A row of `likelihoods` is a pixel's J, packed, its h and its q. `stiffness` is the precision of
    the brightness. A pixel's weight is count / (energy + its squared distance / 2).
    """
    pixels, n = len(likelihoods), len(table)
    entries, reach = n * (n + 1) // 2, n**-0.5
    lanes, scaled = np.empty((entries + n + 1, BLOCK)), np.empty((entries + n, BLOCK))
    sites, marginals = np.empty((2, n, BLOCK)), np.empty((3, n, BLOCK))
    tilted, covariance = np.empty((3, n, BLOCK)), np.empty((entries, BLOCK))
    state, work = np.empty((5, BLOCK)), np.empty((SCRATCH_ROWS + 4 * table.shape[1], BLOCK), "f4")
    held, sweeps, weights, squares, unrest = state[0], state[1], state[2], state[3], state[4]
    for t in range(BLOCK):
        held[t] = -1.0
    taken = done = 0
    while done < pixels:
        for t in range(BLOCK):
            if held[t] < 0.0:
                # With none left, a lane repeats the last pixel, which gives the same again.
                pixel = taken if taken < pixels else pixels - 1
                held[t], sweeps[t], weights[t], taken = taken, 0.0, 1.0, taken + 1
                for p in range(len(lanes)):
                    lanes[p, t] = likelihoods[pixel, p]
                for i in range(n):
                    sites[0, i, t], sites[1, i, t] = n, 1.0
        _weigh(lanes, weights, stiffness, scaled)
        solve(0, 1, scaled[:entries], scaled[entries:], sites, held[:0], marginals, covariance)
        for i in range(n):
            cavity = marginals[1, i], marginals[2, i]
            sparse_posterior(table[i], *cavity, tilted[0, i], tilted[1, i], tilted[2, i], work)
        _expect(lanes, marginals[0], covariance, squares)
        _unrest(marginals[0], covariance, tilted, unrest)
        match_moments(marginals, tilted[0], tilted[1], step, reach, sites)
        for t in range(BLOCK):
            distance = squares[t] if squares[t] > 0.0 else 0.0
            weight = count / (energy + 0.5 * distance)
            steady = (weight - weights[t]) ** 2 < (_SETTLED_WEIGHT * weight) ** 2
            weights[t], sweeps[t] = weight, sweeps[t] + 1.0
            if (steady and unrest[t] < 0.0) or sweeps[t] >= _MOST_SWEEPS:
                if held[t] < pixels:
                    _keep(t, marginals[0], covariance, tilted, out[int(held[t])])
                    distances[int(held[t])], done = distance, done + 1
                held[t] = -1.0
