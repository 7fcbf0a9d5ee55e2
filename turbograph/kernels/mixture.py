"""Kernels for the non-negative Gaussian mixture and the spike-and-slab.

An item of work is one block of samples of one component. `table` is (component, 3, L): each
term's log(weight / normaliser), location theta and squared scale phi. The likelihood is N(r, v).
"""

import math

import numpy as np

from turbograph.compilation.compiled import BLOCK, inline, kernel, routine
from turbograph.foundation.parameters import Array
from turbograph.kernels.vector_math import INVERSE_ROOT_2PI, exp, hazard_remainder, log


@inline
def _place(item: int, samples: int) -> tuple[int, int, int]:
    blocks = (samples + BLOCK - 1) // BLOCK
    first = (item % blocks) * BLOCK
    return item // blocks, first, min(first + BLOCK, samples)


@routine
def _terms(table: Array, r: Array, v: Array, terms: Array, totals: Array) -> None:
    """Fill `terms` with each term's posterior share, mean and variance, and totals[0] with log Z.

    A term's evidence is kept as factor * exp(exponent), so that far tails cannot underflow.
    """
    share, mean, variance, exponent = terms[0], terms[1], terms[2], terms[3]
    peak, total = totals[0], totals[1]
    for i in range(r.size):
        peak[i], total[i] = -1e300, 0.0
    for k in range(table.shape[1]):
        log_weight, theta, phi = table[0, k], table[1, k], table[2, k]
        for i in range(r.size):
            inverse = 1.0 / (v[i] + phi)
            spread = phi * v[i] * inverse
            deviation = math.sqrt(spread)
            z = (r[i] * phi + theta * v[i]) * inverse / deviation
            x = abs(z)
            w = hazard_remainder(x)
            g = 1.0 / (x + w)
            mills = 1.0 / (x + g)
            density = INVERSE_ROOT_2PI * exp(-0.5 * x * x)
            kept = 1.0 - density * mills
            push = density / kept
            inside = z > 0.0
            mean[k, i] = deviation * (z + push if inside else g)
            variance[k, i] = spread * (1.0 - push * (push + z) if inside else g * (w - g))
            share[k, i] = math.sqrt(inverse) * (kept if inside else INVERSE_ROOT_2PI * mills)
            near = (r[i] - theta) * (r[i] - theta) * inverse
            far = r[i] * r[i] / v[i] + theta * theta / phi
            exponent[k, i] = log_weight - 0.5 * (near if inside else far)
        for i in range(r.size):
            peak[i] = exponent[k, i] if exponent[k, i] > peak[i] else peak[i]
    for k in range(table.shape[1]):
        for i in range(r.size):
            share[k, i] *= exp(exponent[k, i] - peak[i])
            total[i] += share[k, i]
    for i in range(r.size):
        peak[i] += log(INVERSE_ROOT_2PI * total[i])
        total[i] = 1.0 / total[i]
    for k in range(table.shape[1]):
        for i in range(r.size):
            share[k, i] *= total[i]


@kernel
def mixture_posterior(start: int, stop: int, table: Array, r: Array, v: Array, out: Array) -> None:
    """out = (mean, variance, log evidence)."""
    terms, totals = np.empty((4, table.shape[2], BLOCK)), np.empty((2, BLOCK))
    for item in range(start, stop):
        n, first, last = _place(item, r.shape[1])
        _terms(table[n], r[n, first:last], v[n, first:last], terms, totals)
        mean, variance = out[0, n, first:last], out[1, n, first:last]
        evidence = out[2, n, first:last]
        for i in range(last - first):
            mean[i], variance[i], evidence[i] = 0.0, 0.0, totals[0, i]
        for k in range(table.shape[2]):
            for i in range(last - first):
                mean[i] += terms[0, k, i] * terms[1, k, i]
        for k in range(table.shape[2]):
            for i in range(last - first):
                offset = terms[1, k, i] - mean[i]
                variance[i] += terms[0, k, i] * (terms[2, k, i] + offset * offset)


@kernel
def mixture_sums(
    start: int, stop: int, table: Array, r: Array, v: Array, weights: Array, sums: Array
) -> None:
    """sums[item, :, k] = the weighted sums of 1, x and x**2 that fall to term k."""
    terms, totals = np.empty((4, table.shape[2], BLOCK)), np.empty((2, BLOCK))
    for item in range(start, stop):
        n, first, last = _place(item, r.shape[1])
        _terms(table[n], r[n, first:last], v[n, first:last], terms, totals)
        weight = weights[n, first:last]
        for k in range(table.shape[2]):
            count = linear = square = 0.0
            for i in range(last - first):
                share, mean = weight[i] * terms[0, k, i], terms[1, k, i]
                count += share
                linear += share * mean
                square += share * (terms[2, k, i] + mean * mean)
            sums[item, 0, k], sums[item, 1, k], sums[item, 2, k] = count, linear, square


@inline
def _log_spike(r: float, v: float) -> float:
    return -0.5 * (r * r / v + log(2.0 * math.pi * v))


@kernel
def slab_log_ratio(r: Array, v: Array, slab_evidence: Array, out: Array) -> None:
    """log(Z_slab / N(0; r, v)), on flat arrays."""
    for i in range(r.size):
        out[i] = slab_evidence[i] - _log_spike(r[i], v[i])


@kernel
def add_spike(
    r: Array, v: Array, log_odds: Array, mean: Array, variance: Array, evidence: Array, out: Array
) -> None:
    """From the slab's posterior to the spike-and-slab's: out = (mean, variance, log evidence)."""
    for i in range(r.size):
        spike = _log_spike(r[i], v[i])
        slab = evidence[i] + log_odds[i]
        lesser = exp(-abs(slab - spike))
        greater = 1.0 / (1.0 + lesser)
        on = greater if slab > spike else lesser * greater
        out[0, i] = on * mean[i]
        out[1, i] = on * variance[i] + lesser * greater * greater * mean[i] * mean[i]
        top = (slab if slab > spike else spike) - (log_odds[i] if log_odds[i] > 0.0 else 0.0)
        out[2, i] = top - log(greater * (1.0 + exp(-abs(log_odds[i]))))


@kernel
def add_softplus(x: Array) -> float:
    total = 0.0
    for i in range(x.size):
        total += (x[i] if x[i] > 0.0 else 0.0) + log(1.0 + exp(-abs(x[i])))
    return total
