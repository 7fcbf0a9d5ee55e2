"""Priors on a whole column at once, whose entries add up to a fixed total."""

from collections.abc import Collection
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp, softmax

from turbograph.distributions.density import usable
from turbograph.distributions.fitting import raise_joint_evidence
from turbograph.distributions.messages import Posterior, Prior
from turbograph.foundation.overrides import follows, redefines, retire
from turbograph.foundation.parameters import Array, Positive

_CHUNK = 256
_POOL = 2**18
_EXCLUDED = -1e9
"""The log-weight of an impossible point. It is finite, since all points of a column may be."""


class ColumnPrior(Prior):
    """A joint distribution of each sample's components: none negative, and their sum `total`.

    A subclass gives `log_joint`. The posterior is by importance sampling at fixed quasi-random
    points, so it is smooth and repeatable, and good to a few per cent of a standard deviation. A
    column's log-evidence is shared equally among its entries.
    """

    support: ClassVar[tuple[float, float]] = (0.0, np.inf)
    total: ClassVar[float] = 1.0
    draws: ClassVar[int] = 256

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        retire(cls, "sample", ["log_joint"])

    def log_joint(self, x: Array) -> Array:
        """The log-density, up to a constant, of each column of a (component, point) array."""
        raise NotImplementedError(f"{type(self).__name__} must define log_joint")

    @follows()
    def posterior(self, mean: Array, variance: Array) -> Posterior:
        mean, variance = np.broadcast_arrays(mean, usable(mean, variance))
        n, out = len(mean), np.empty((3, *mean.shape))
        wide = np.full((n, 1), 1e2 * self.total**2)
        normaliser = self._sample(np.zeros((n, 1)), wide, 16 * self.draws, weigh=False)[2]
        for first in range(0, mean.shape[1], _CHUNK):
            part = np.s_[:, first : first + _CHUNK]
            out[0][part], out[1][part], evidence = self._sample(
                mean[part], variance[part], self.draws
            )
            out[2][part] = (evidence - normaliser) / n
        return Posterior(*out)

    @follows()
    def learn(self, mean: Array, variance: Array, weights: Array | None = None) -> Self:
        return self.learn_except((), mean, variance, weights)

    @follows()
    def learn_except(
        self, held: Collection[str], mean: Array, variance: Array, weights: Array | None = None
    ) -> Self:
        return raise_joint_evidence(self, held, mean, variance, weights)

    @follows()
    def sample(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        """Resample, by their density, many columns that are drawn evenly from the simplex."""
        pool = self.total * random.dirichlet(np.ones(shape[0]), _POOL).T
        return pool[:, random.choice(_POOL, shape[1:], p=softmax(self._log_weight(pool)))]

    def _log_weight(self, x: Array) -> Array:
        """`log_joint`, with what a subclass says of each entry by `log_density` and `support`."""
        found, (lower, upper) = self.log_joint(x), self.support
        if redefines(type(self), ColumnPrior, "log_density"):
            found = found + np.maximum(self.log_density(x), _EXCLUDED).sum(axis=0)
        if lower > 0.0 or upper < self.total:
            beyond = np.abs(x - np.clip(x, lower, upper)).sum(axis=0)
            found = found + _EXCLUDED * ((beyond > 0.0) + beyond / self.total)
        return found

    def _sample(
        self, mean: Array, variance: Array, draws: int, *, weigh: bool = True
    ) -> tuple[Array, Array, Array]:
        """Draw each entry in turn from the message, given the total and cut off to what is left."""
        n, seen = len(mean), (mean[..., None], variance[..., None])
        mean, variance = seen[0], np.minimum(seen[1], 1e2 * self.total**2)
        later_mean, later_variance = (
            np.cumsum(one[::-1], axis=0)[::-1] for one in (mean, variance)
        )
        x, left = np.empty((n, mean.shape[1], draws)), np.full((mean.shape[1], draws), self.total)
        log_weights = np.zeros_like(left)
        for k, uniform in enumerate(_points(n - 1, draws)):
            share = variance[k] / later_variance[k]
            # A little wider than the message, so that a prior which pulls aside is still covered.
            deviation = 1.2 * np.sqrt(share * later_variance[k + 1])
            centre = mean[k] + share * (left - later_mean[k])
            z, log_mass = _cut_normal(-centre / deviation, (left - centre) / deviation, uniform)
            x[k] = np.clip(centre + deviation * z, 1e-12 * left, (1.0 - 1e-12) * left)
            log_weights += log_mass + np.log(deviation * np.sqrt(2.0 * np.pi)) + 0.5 * z**2
            left = left - x[k]
        x[-1] = left
        log_weights += self._log_weight(x.reshape(n, -1)).reshape(left.shape)
        if weigh:
            log_weights -= 0.5 * np.sum(
                (x - seen[0]) ** 2 / seen[1] + np.log(2.0 * np.pi * seen[1]), axis=0
            )
        mass = logsumexp(log_weights, axis=-1, keepdims=True)
        weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
        weights /= weights.sum(axis=-1, keepdims=True)
        centre = np.sum(weights * x, axis=-1)
        return (
            centre,
            np.sum(weights * (x - centre[..., None]) ** 2, axis=-1),
            mass[:, 0] - np.log(draws),
        )


class Dirichlet(ColumnPrior):
    """The product of x**(concentration - 1) on the simplex. Below 0.5 it is coarsely sampled."""

    concentration: Positive = 1.0

    def log_joint(self, x: Array) -> Array:
        return np.asarray(
            np.sum((np.reshape(self.concentration, (-1, 1)) - 1.0) * np.log(x), axis=0)
        )

    def sample(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        concentration = np.broadcast_to(np.ravel(self.concentration), shape[0])
        return self.total * np.moveaxis(random.dirichlet(concentration, shape[1:]), -1, 0)


@cache
def _points(dimensions: int, draws: int) -> Array:
    from scipy.stats import qmc

    return np.asarray(qmc.Sobol(dimensions, seed=0).random(draws).T)


def _cut_normal(low: Array, high: Array, uniform: Array) -> tuple[Array, Array]:
    """Standard normal draws between two limits, and the log of the mass there, in either tail."""
    sign = np.where(low + high > 0.0, -1.0, 1.0)
    near, far = (
        log_ndtr(np.maximum(sign * low, sign * high)),
        log_ndtr(np.minimum(sign * low, sign * high)),
    )
    kept, uniform = (
        np.maximum(-np.expm1(far - near), 1e-300),
        np.where(sign > 0.0, 1.0 - uniform, uniform),
    )
    return sign * ndtri_exp(near + np.log1p(-uniform * kept)), near + np.log(kept)
