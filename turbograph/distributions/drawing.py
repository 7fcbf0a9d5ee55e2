"""Draws from a prior that gives no sampler of its own."""

import numpy as np

from turbograph.distributions.density import FLAT_VARIANCE, Density
from turbograph.distributions.numbers import white_noise
from turbograph.distributions.quadrature import survey_of
from turbograph.foundation.parameters import Array

_DISTANCES = np.geomspace(1e-30, 1e20, 4000)
"""From each landmark: cells 3% wide resolve a pole, a narrow peak and a heavy tail alike."""
_BULK = 4096
_GROWTH = 1.03
_FIRST_PRECISION, _LAST_PRECISION = 1e-2, 1e10
"""Relative to the prior's own."""


def draw_by_density(prior: Density, shape: tuple[int, ...], random: np.random.Generator) -> Array:
    """Invert the distribution function, which the midpoint rule gives on a fine grid."""
    with np.errstate(all="ignore"):
        survey = survey_of(prior)
        members = np.broadcast_to(survey.members, shape)
        out = random.random(shape)
        for member in np.unique(members):
            marks = np.unique(survey.landmarks[member])
            edges = np.add.outer(marks, np.r_[0.0, _DISTANCES, -_DISTANCES])
            bulk = np.empty(0)
            for _ in range(2):  # The second grid is finer where the first found the mass.
                edges = np.unique(np.clip(np.append(edges, bulk), survey.lower, survey.upper))
                middles = (edges[1:, None] + edges[:-1, None]) / 2.0
                heights = survey.log_density(middles, np.array([member]))[:, 0]
                heights = np.where(np.isfinite(heights), heights, -np.inf)
                below = np.r_[0.0, np.cumsum(np.exp(heights - heights.max()) * np.diff(edges))]
                bulk = np.interp(np.linspace(0.0, below[-1], _BULK), below, edges)
            out[members == member] = np.interp(out[members == member] * below[-1], below, edges)
    return np.asarray(out)


def draw_by_posterior(prior: Density, shape: tuple[int, ...], random: np.random.Generator) -> Array:
    """Stochastic localisation (Eldan, 2013): observe x ever more precisely, until it is known.

    Each observation is drawn from the Gaussian with the moments that the earlier ones predict. It
    adds so little that the error of this is about a per cent.
    """
    mean, variance, _ = prior.posterior(np.zeros(shape), np.full(shape, FLAT_VARIANCE))
    unit = 1.0 / np.where(variance > 0.0, variance, 1.0)
    precision, pull, target = 0.0, 0.0 * mean, _FIRST_PRECISION
    while precision < _LAST_PRECISION:
        added = (target - precision) * unit
        noise = white_noise(shape, random, np.iscomplexobj(mean))
        pull = pull + added * mean + np.sqrt(added + added**2 * variance) * noise
        precision, target = target, target * _GROWTH
        mean, variance, _ = prior.posterior(pull / (precision * unit), 1.0 / (precision * unit))
    return mean
