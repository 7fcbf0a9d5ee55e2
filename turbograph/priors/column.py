"""Priors on a whole column at once, whose entries add up to a fixed total."""

from collections.abc import Collection
from functools import cache, lru_cache
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import log_ndtr, ndtri_exp, softmax

from turbograph.distributions.density import usable
from turbograph.distributions.fitting import raise_joint_evidence
from turbograph.distributions.messages import Posterior, Prior
from turbograph.distributions.numbers import log_normal
from turbograph.foundation.overrides import follows, redefines, retire
from turbograph.foundation.parameters import Array, Positive

_CHUNK = 256
_POOL = 2**18
_EXCLUDED = -1e9
"""The log-weight of an impossible point. It is finite, since all points of a column may be."""


class ColumnPrior(Prior):
    """The base of joint priors on each sample's components, which add up to a fixed total.

    ::

        p(x[:, t]) ~ exp(log_joint(x[:, t])),    where x >= 0 and sum(x[:, t]) = total

    A subclass declares its parameters as fields, and gives `log_joint`. The posterior is by
    importance sampling at fixed quasi-random points, so it is smooth and repeatable, and good to a
    few per cent of a standard deviation. A column's log-evidence is shared equally among its
    entries. `total`, which is 1, and the number of `draws` for each column are attributes of the
    class.

    Examples
    --------
    >>> class Even(ColumnPrior):
    ...     def log_joint(self, x):
    ...         return np.zeros(x.shape[1])
    >>> print(Even().posterior(np.array([[0.8], [0.4]]), 1e-4).mean.round(2).ravel())
    [0.7 0.3]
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
        """The mean, the variance and the log of the mass, of the prior times the message."""
        message = np.array([mean, variance], dtype=float)
        x, proposal, fit = _proposal(message.tobytes(), len(mean), self.total, draws)
        log_weights = proposal + self._log_weight(x.reshape(len(x), -1).copy()).reshape(fit.shape)
        if weigh:
            log_weights += fit
        top = log_weights.max(axis=-1, keepdims=True)
        weights = np.exp(log_weights - top)
        mass = weights.sum(axis=-1, keepdims=True)
        weights /= mass
        centre = np.einsum("ctd,td->ct", x, weights)
        spread = np.einsum("ctd,td->ct", (x - centre[..., None]) ** 2, weights)
        return centre, spread, (top + np.log(mass / draws))[:, 0]


class Dirichlet(ColumnPrior):
    """The Dirichlet distribution of each sample's components, which add up to one.

    ::

        p(x[:, t]) ~ prod_k x[k, t]**(concentration[k] - 1)

    Parameters
    ----------
    concentration : array_like
        One value, or one for each component. Learned. Below 0.5 the posterior is coarse.

    Examples
    --------
    >>> vague = np.zeros((2, 1)), 1e4
    >>> print(Dirichlet(concentration=[3, 1]).posterior(*vague).mean.round(2).ravel())
    [0.75 0.25]
    """

    concentration: Positive = 1.0

    def log_joint(self, x: Array) -> Array:
        return np.asarray(
            np.sum((np.reshape(self.concentration, (-1, 1)) - 1.0) * np.log(x), axis=0)
        )

    @follows()
    def learn_except(
        self, held: Collection[str], mean: Array, variance: Array, weights: Array | None = None
    ) -> Self:
        # Learning would take a plain list for several values of each component.
        listed = self.concentration.ndim == 1 and "concentration" not in held
        prior = self.replace(concentration=self.concentration[:, None]) if listed else self
        return raise_joint_evidence(prior, held, mean, variance, weights)

    def sample(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        concentration = np.broadcast_to(np.ravel(self.concentration), shape[0])
        return self.total * np.moveaxis(random.dirichlet(concentration, shape[1:]), -1, 0)


@lru_cache(maxsize=4)
def _proposal(message: bytes, n: int, total: float, draws: int) -> tuple[Array, Array, Array]:
    """Points x, (component, column, draw), with -log(their density) and the message's log-density.

    Each entry is drawn in turn from the message, given the total and cut off to what is left. None
    of this depends on the prior, so it is remembered: learning asks again for every trial value.
    """
    mean, seen_variance = np.frombuffer(message).reshape(2, n, -1, 1)
    variance = np.minimum(seen_variance, 1e2 * total**2)
    later_mean, later_variance = (np.cumsum(one[::-1], axis=0)[::-1] for one in (mean, variance))
    x, left = np.empty((n, mean.shape[1], draws)), np.full((mean.shape[1], draws), total)
    log_weights = np.zeros(left.shape)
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
    return x, log_weights, log_normal(x - mean, seen_variance).sum(axis=0)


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
