"""The posterior of a complex prior that gives only its log-density, which has one smooth peak."""

import numpy as np
from scipy.special import logsumexp

from turbograph.distributions.density import FLAT_VARIANCE, Density, Posterior
from turbograph.distributions.numbers import log_normal, square
from turbograph.foundation.parameters import Array

_SIDE, _REACH = 32, 4.5
"""The points along each side of a square grid, and its half-width in standard deviations."""
_ROUNDS = 4
_CHUNK = 256


def posterior_on_plane(prior: Density, mean: Array, variance: Array) -> Posterior:
    """By the midpoint rule on a grid that closes in on the peak. `support` bounds each part."""
    mean, variance = np.broadcast_arrays(np.asarray(mean, dtype=complex), variance)
    shape, mean, variance = mean.shape, np.atleast_2d(mean), np.atleast_2d(variance)
    origin = np.zeros_like(mean[:, :1])
    flat = np.full(origin.shape, FLAT_VARIANCE)
    own = _integrate(prior, origin, flat, origin, np.ones(origin.shape), 4 * _ROUNDS)
    share = own.variance / (own.variance + variance)
    start = mean, variance, own.mean + share * (mean - own.mean), share * variance
    found = [
        _integrate(prior, *(x[:, first : first + _CHUNK] for x in start), _ROUNDS)  # type: ignore[call-arg, arg-type]
        for first in range(0, mean.shape[1], _CHUNK)
    ]
    centre, spread, mass = (np.hstack(pieces) for pieces in zip(*found, strict=True))
    evidence = mass - own.log_evidence + log_normal(origin, flat)
    return Posterior(*(x.reshape(shape) for x in (centre, spread, evidence)))


def _integrate(
    prior: Density, mean: Array, variance: Array, centre: Array, spread: Array, rounds: int
) -> Posterior:
    nodes, (lower, upper) = (np.arange(_SIDE) + 0.5) / _SIDE, prior.support
    for _ in range(rounds):
        middle = np.clip([centre.real, centre.imag], lower, upper)
        reach = np.maximum(_REACH * np.sqrt(spread), 1e-12 * np.abs(middle))
        low, high = np.maximum(middle - reach, lower), np.minimum(middle + reach, upper)
        real, imaginary = low[..., None] + (high - low)[..., None] * nodes
        x = (real[..., None] + 1j * imaginary[..., None, :]).reshape(*mean.shape, -1)
        heights = np.fmax(prior.log_density(x.reshape(len(x), -1)).reshape(x.shape), -1e200)
        heights += log_normal(x - mean[..., None], variance[..., None])
        weights = np.exp(heights - heights.max(axis=-1, keepdims=True))
        weights /= weights.sum(axis=-1, keepdims=True)
        centre, cell = np.sum(weights * x, axis=-1), np.prod((high - low) / _SIDE, axis=0)
        exact = np.sum(weights * square(x - centre[..., None]), axis=-1)
        spread = np.maximum(exact, cell)
    return Posterior(centre, exact, logsumexp(heights, axis=-1) + np.log(cell))
