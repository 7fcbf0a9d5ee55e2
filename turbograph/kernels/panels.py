"""Adaptive Gauss-Lobatto quadrature of density(x) N(x; r, v), for many (r, v) at once.

The range is cut into panels, and those whose error matters are cut again. Everything is held as
logarithms, so nothing underflows. The rule has nodes at both ends of a panel, so a peak between
two panels is seen from both. Where the density behaves as |x - origin|**power, the weights
integrate that factor exactly. This is NumPy rather than numba, since it calls a user's function.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from turbograph.foundation.parameters import Array

Indices = NDArray[np.intp]
LogDensity = Callable[[Array, Indices], Array]
"""From x as (node, panel), and the entry that each panel belongs to."""

NEAREST = 1e-100
"""How close to zero a density is evaluated."""
NOTHING = -1e300
"""The logarithm of zero, kept finite so that differences are numbers."""
_TOLERANCE = 1e-6
"""On the last Legendre coefficients. The integral of a smooth panel is far better than that."""
_MOST_PANELS = 500
"""For one entry. It is reached where rounding in the density, not the rule, limits accuracy."""

_ORDER = 20
_POINTS = np.concatenate([[-1.0], legendre.Legendre.basis(_ORDER - 1).deriv().roots(), [1.0]])
_TO_SERIES = np.linalg.inv(legendre.legvander(_POINTS, _ORDER - 1))
_NODES = (_POINTS + 1.0) / 2.0
_POWERS = _NODES ** np.arange(3)[:, None]


class Panels(NamedTuple):
    """x runs from origin + start to origin + start + width. A width can be negative."""

    entry: Indices
    origin: Array
    start: Array
    width: Array
    power: Array


class _Sums(NamedTuple):
    log_mass: Array
    mean: Array
    variance: Array
    log_error: Array
    """Relative to the panel's mass."""
    cut: Array
    """Where to split the panel, as a fraction of its width."""


def integrate(log_density: LogDensity, panels: Panels, r: Array, v: Array, near: Array) -> Array:
    """The mean, variance and log-mass of density(x) N(x; r, v) / N(near; r, v), for each entry."""
    out = np.empty((3, len(r)))
    sums = _apply_rule(log_density, panels, r, v, near)
    while True:
        entry = panels.entry
        mean, variance, log_mass = totals = _totals(entry, sums, len(r))
        # A far panel with little mass can still hold much of the variance.
        leverage = np.log1p((sums.mean - mean[entry]) ** 2 / (variance[entry] + NEAREST**2))
        split = (sums.log_mass - log_mass[entry]) + sums.log_error + leverage > np.log(_TOLERANCE)
        count = np.bincount(entry, minlength=len(r))
        split &= (count[entry] < _MOST_PANELS) & (sums.log_mass > NOTHING / 2)
        np.copyto(out, totals, where=count > 0)
        if not split.any():
            return out
        kept = (np.bincount(entry[split], minlength=len(r)) > 0)[entry] & ~split
        halves = _split(Panels(*(part[split] for part in panels)), sums.cut[split])
        fresh = _apply_rule(log_density, halves, r, v, near)
        panels = Panels(*_join(panels, kept, halves))
        sums = _Sums(*_join(sums, kept, fresh))


def _apply_rule(log_density: LogDensity, panels: Panels, r: Array, v: Array, near: Array) -> _Sums:
    entry, origin, start, width, power = panels
    offset = _NODES[:, None] * width + start
    x = offset + origin
    # The end nodes move just inside, where a density with a jump or a pole has its proper value.
    for end, inward in ((0, np.sign(width)), (-1, -np.sign(width))):
        x[end] += inward * np.maximum(np.spacing(np.abs(x[end])), NEAREST)
    np.clip(x, np.minimum(x[0], x[-1]), np.maximum(x[0], x[-1]), out=x)
    offset += origin - near[entry]
    log_f = offset + 2.0 * (near - r)[entry]
    log_f *= offset
    log_f *= -0.5 / v[entry]
    log_f += log_density(x, entry)
    singular = np.flatnonzero(power)
    distance = np.abs((x[:, singular] - origin[singular]) / width[singular])
    log_f[:, singular] -= power[singular] * np.log(distance)
    np.fmax(log_f, NOTHING, out=log_f)
    peak = log_f.max(axis=0)
    log_f -= peak
    f = np.exp(np.maximum(log_f, -300.0))
    mass, linear, square = moments = (_POWERS * _TO_SERIES[0]) @ f
    moments[:, singular] = _POWERS @ (_weights(power[singular]) * f[:, singular])
    mass = np.maximum(mass, 1e-6)
    centre = linear / mass
    error = np.abs(_TO_SERIES[-2:] @ f).sum(axis=0)
    # Where the logarithms are huge, what is left is their rounding, which no split removes.
    rounding = 32.0 * np.spacing(np.abs(peak))
    error[(error < np.minimum(rounding, 1e-2)) | (log_f.min(axis=0) > -rounding)] = 0.0
    hidden, cut = np.zeros_like(peak), np.full_like(peak, 0.5)
    rough = np.flatnonzero(error > 1e-2)
    hidden[rough], cut[rough] = _inspect(log_f[:, rough])
    return _Sums(
        peak + np.log(np.abs(width) * mass),
        origin + (start + width * centre),
        width**2 * np.maximum(square / mass - centre**2, 0.0),
        np.log(error / mass) + hidden,
        cut,
    )


def _weights(power: Array) -> Array:
    """The rule for s**power f(s) on [0, 1], from the moments of the Legendre polynomials."""
    degree = np.arange(_ORDER)[:, None]
    ratios = np.where(degree == 0, 1.0, power - degree + 1.0) / (power + degree + 1.0)
    return np.asarray(_TO_SERIES.T @ np.cumprod(ratios, axis=0))


def _inspect(log_f: Array) -> tuple[Array, Array]:
    """How far a peak between nodes could rise above them, and the cut that closes in on it."""
    best, panel = log_f.argmax(axis=0), np.arange(log_f.shape[1])
    before, after = (log_f[np.clip(best + side, 0, _ORDER - 1), panel] for side in (-1, 1))
    drop = -(before + after)
    at_end = (best == 0) | (best == _ORDER - 1)
    hidden = np.where(at_end | (drop > -NOTHING / 2), 0.0, drop / 4.0)
    return hidden, np.where(at_end & (drop > 2.0), np.clip(_NODES[best], 1 / 32, 31 / 32), 0.5)


def _totals(entry: Indices, sums: _Sums, entries: int) -> Array:
    peak = np.full(entries, 2.0 * NOTHING)
    np.maximum.at(peak, entry, sums.log_mass)
    share = np.exp(sums.log_mass - peak[entry])
    mass = np.bincount(entry, share, entries)
    mean = np.bincount(entry, share * sums.mean, entries) / mass
    scatter = sums.variance + (sums.mean - mean[entry]) ** 2
    variance = np.bincount(entry, share * scatter, entries) / mass
    return np.array([mean, variance, peak + np.log(mass)])


def _split(panels: Panels, cut: Array) -> Panels:
    first = panels.width * cut
    second = panels._replace(
        start=panels.start + first, width=panels.width - first, power=np.zeros_like(first)
    )
    return Panels(*_join(panels._replace(width=first), slice(None), second))


def _join(old: Panels | _Sums, kept: NDArray[np.bool_] | slice, new: Panels | _Sums) -> list[Any]:
    return [np.concatenate([one[kept], other]) for one, other in zip(old, new, strict=True)]
