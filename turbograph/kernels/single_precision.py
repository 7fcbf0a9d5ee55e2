"""The posterior of a spike beside a non-negative mixture, to 1e-5 and at three times the speed.

It is `mixture.py`'s in float32. All is in units of the likelihood's deviation, and measured from
max(r, 0), so that nothing cancels however precise the likelihood is.

All is inlined: a routine is optimised one way when just compiled and another in the cache, and
in float32 that shows in the maps' last bit.
"""

import math

import numpy as np
from numba import types
from numpy.typing import NDArray

from turbograph.compilation.compiled import BLOCK, inline
from turbograph.foundation.parameters import Array
from turbograph.kernels.vector_math import INVERSE_ROOT_2PI, bit_cast, horner, remainder_series

Singles = NDArray[np.float32]

SCRATCH_ROWS = 8
"""Of the working space, beside four for each term."""

_ZERO, _HALF, _ONE, _FOUR = (np.float32(value) for value in (0.0, 0.5, 1.0, 4.0))
_LOG_2, _DENSITY = np.float32(math.log(2.0)), np.float32(INVERSE_ROOT_2PI)
_VANISHED, _BIAS = np.float32(-50.0), np.float32(2.0**23 + 127.0)
_EXP_SERIES = tuple(np.float32(1.0 / math.factorial(power)) for power in range(5, -1, -1))
_REMAINDER_SERIES = tuple(np.float32(term) for term in remainder_series(9))
_to_bits, _from_bits = bit_cast(types.float32, types.int32), bit_cast(types.int32, types.float32)


@inline
def _decay(x: np.float32) -> np.float32:
    """e**x for x <= 0. It drops to zero early, since subnormal products are slow."""
    exponent = np.floor(x / _LOG_2 + _HALF)
    power_of_two = _from_bits(np.int32(_to_bits(exponent + _BIAS) << 23))
    value: np.float32 = horner(_EXP_SERIES, x - exponent * _LOG_2) * power_of_two
    return value if x > _VANISHED else _ZERO


@inline
def _term(table: Singles, rho: Singles, sigma: Singles, peak: Singles, out: Singles) -> None:
    """out = the term's evidence as a factor and an exponent, and its first two moments."""
    log_weight, theta, phi = table[0], table[1], table[2]
    pull, root = theta / phi, _ONE / np.sqrt(phi)
    factor, exponent, first, second = out[0], out[1], out[2], out[3]
    for t in range(BLOCK):
        s, p = sigma[t], rho[t]
        above = p if p > _ZERO else _ZERO
        inverse = _ONE / (s * s + phi)
        kappa = phi * inverse
        deviation = np.sqrt(kappa)
        z = (p + pull * s) * deviation
        x = z if z > _ZERO else -z
        shrunk = _ONE / (x + _FOUR)
        w = horner(_REMAINDER_SERIES, (x - _FOUR) * shrunk) * shrunk
        g = _ONE / (x + w)
        mills = _ONE / (x + g)
        density = _DENSITY * _decay(-_HALF * x * x)
        kept = _ONE - density * mills
        push, inside = density / kept, z > _ZERO
        drawn = (theta - p * s) * s * inverse + (p - above)
        offset = drawn + deviation * push if inside else deviation * g - above
        spread = kappa * (_ONE - push * (push + z) if inside else g * (w - g))
        near = (p * s - theta) * (p * s - theta) * inverse - (p - above) * (p - above)
        level = log_weight - _HALF * (near if inside else above * above + theta * pull)
        factor[t] = s * deviation * root * (kept if inside else _DENSITY * mills)
        exponent[t], first[t], second[t] = level, offset, spread + offset * offset
        peak[t] = level if level > peak[t] else peak[t]


@inline
def sparse_posterior(
    table: Singles, r: Array, v: Array, mean: Array, variance: Array, present: Array, work: Singles
) -> None:
    """For one block of one component. A row of `table` is a term's log-odds, theta and phi."""
    rho, sigma, peak, spike, slab = work[0], work[1], work[2], work[3], work[4]
    linear, square, above = work[5], work[6], work[7]
    for t in range(BLOCK):
        sigma[t] = np.sqrt(np.float32(v[t]))
        rho[t] = np.float32(r[t]) / sigma[t]
    for t in range(BLOCK):
        above[t] = rho[t] if rho[t] > _ZERO else _ZERO
        peak[t] = -_HALF * above[t] * above[t]
    for k in range(len(table)):
        _term(table[k], rho, sigma, peak, work[SCRATCH_ROWS + 4 * k :])
    for t in range(BLOCK):
        spike[t], slab[t] = _decay(-_HALF * above[t] * above[t] - peak[t]), _ZERO
        linear[t], square[t] = -spike[t] * above[t], spike[t] * above[t] * above[t]
    for k in range(len(table)):
        row = SCRATCH_ROWS + 4 * k
        factor, exponent, first, second = work[row], work[row + 1], work[row + 2], work[row + 3]
        for t in range(BLOCK):
            share = factor[t] * _decay(exponent[t] - peak[t])
            slab[t] += share
            linear[t] += share * first[t]
            square[t] += share * second[t]
    for t in range(BLOCK):
        scale = _ONE / (spike[t] + slab[t])
        offset = linear[t] * scale
        spread = square[t] * scale - offset * offset
        mean[t] = (r[t] if r[t] > 0.0 else 0.0) + sigma[t] * offset
        variance[t] = v[t] * (spread if spread > _ZERO else _ZERO)
        present[t] = slab[t] * scale
