"""Gaussian integrals over a function that is linear in pieces, and grids that seek their mass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp

from turbograph.distributions.messages import Posterior
from turbograph.distributions.numbers import log_normal
from turbograph.foundation.parameters import Array

_CELLS, _ROUNDS, _SPLITS = 32, 7, 10
"""A grid begins with so many cells, and in each round halves so many of them."""
_REACH = 8.0
"""Of the first grid, in standard deviations."""
_FAR_TAIL = 200.0
_NARROW = 1e-4


class Pieces(NamedTuple):
    """f(x) = intercept + slope x between each two `edges`, along the last axis."""

    edges: Array
    slopes: Array
    intercepts: Array


class Weighed(NamedTuple):
    """The mass in each cell along the last axis, and the moments of x and of z within it."""

    log_mass: Array
    x: tuple[Array, Array]
    z: tuple[Array, Array]

    def posterior(self, moments: tuple[Array, Array]) -> Posterior:
        share, (means, variances) = shares(self.log_mass), moments
        centre = np.sum(share * means, axis=-1)
        spread = np.sum(share * (variances + (means - centre[..., None]) ** 2), axis=-1)
        return Posterior(centre, spread, logsumexp(self.log_mass, axis=-1))


def shares(log_mass: Array) -> Array:
    mass = np.exp(log_mass - log_mass.max(axis=-1, keepdims=True))
    return np.asarray(mass / mass.sum(axis=-1, keepdims=True))


def weigh(pieces: Pieces, m: Array, v: Array, r: Array, w: Array) -> Weighed:
    """N(x; m, v) N(f(x); r, w), which on each piece is a normal that is cut off at both ends."""
    edges, slope, intercept = pieces
    miss, spread = r - intercept - slope * m, w + slope**2 * v
    centre = (m * w + slope * v * (r - intercept)) / spread
    deviation = np.sqrt(v * (w / spread))
    low, high = edges[..., :-1], edges[..., 1:]
    log_mass, mean, variance = _cut_normal((low - centre) / deviation, (high - centre) / deviation)
    mean, variance = np.clip(centre + deviation * mean, low, high), deviation**2 * variance
    z = intercept + slope * mean, slope**2 * variance
    return Weighed(np.fmax(log_mass + log_normal(miss, spread), -1e300), (mean, variance), z)


def weigh_function(
    function: Callable[[Array], Array], m: Array, v: Array, r: Array, w: Array
) -> Weighed:
    """`weigh`, with chords for pieces. Unlike a sum over points, it cannot miss a narrow w."""

    def on(edges: Array) -> tuple[Weighed, Array]:
        heights, middles = function(edges), (edges[..., 1:] + edges[..., :-1]) / 2.0
        slopes = np.diff(heights) / np.maximum(np.diff(edges), 1e-300)
        chords = (heights[..., 1:] + heights[..., :-1]) / 2.0
        bulge = function(middles) - chords
        level = chords + 2.0 / 3.0 * bulge  # By Simpson's rule, the mean height of the arc.
        outer = edges.copy()
        outer[..., 0], outer[..., -1] = -np.inf, np.inf
        return weigh(Pieces(outer, slopes, level - slopes * middles), m, v, r, w), np.abs(bulge)

    with np.errstate(all="ignore"):
        return refined(on, m, _REACH * np.sqrt(v))


def refined(on: Callable[[Array], tuple[Weighed, Array]], centre: Array, radius: Array) -> Weighed:
    """Weigh cells about a centre, halving those that have the most mass times roughness."""
    reach = np.maximum(radius, 1e-9 * np.abs(centre))
    edges = centre + reach * np.linspace(-1.0, 1.0, _CELLS + 1)
    for _ in range(_ROUNDS):
        cells, roughness = on(edges)
        worst = np.argsort(shares(cells.log_mass) * roughness, axis=-1)[..., -_SPLITS:]
        middles = np.take_along_axis(edges[..., :-1] + np.diff(edges) / 2.0, worst, axis=-1)
        edges = np.sort(np.concatenate([edges, middles], axis=-1), axis=-1)
    return on(edges)[0]


def _cut_normal(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The log-mass, mean and variance of a standard normal between two limits."""
    with np.errstate(all="ignore"):
        flip = low > -high
        low, high = np.where(flip, -high, low), np.where(flip, -low, high)
        low, high = np.maximum(low, -1e100), np.minimum(high, 1e100)
        top, width = log_ndtr(high), high - low
        log_mass = top + np.log(-np.expm1(np.minimum(log_ndtr(low) - top, -1e-300)))
        at_low, at_high = (np.exp(log_normal(x, np.ones(1)) - log_mass) for x in (low, high))
        mean = at_low - at_high
        variance = 1.0 + (low - mean) * at_low - (high - mean) * at_high
        # Those differences cancel where the density is flat, or is an exponential.
        far = high < -_FAR_TAIL
        mean, variance = np.where(far, high + 1.0 / high, mean), np.where(far, high**-2.0, variance)
        flat, middle = width * (1.0 - low) < _NARROW, (low + high) / 2.0
        log_mass = np.where(flat, np.log(width) + log_normal(middle, np.ones(1)), log_mass)
        mean = np.clip(np.where(flat, middle, mean), low, high)
        variance = np.clip(np.where(flat, np.inf, variance), 0.0, width**2 / 12.0)
    return log_mass, np.where(flip, -mean, mean), variance
