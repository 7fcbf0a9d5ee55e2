"""A variable that is exactly zero, or else drawn from another prior."""

from collections.abc import Collection
from functools import cache
from typing import Annotated, Any, Self

import numpy as np
from scipy.special import expit, log_expit, logit

from turbograph.compilation.compiled import read_only
from turbograph.distributions.density import limited, usable
from turbograph.distributions.messages import (
    CERTAIN_ODDS,
    Gaussian,
    LogOdds,
    Posterior,
    Prior,
    sample_mean,
)
from turbograph.distributions.numbers import log_normal, square
from turbograph.foundation.overrides import follows
from turbograph.foundation.parameters import Array, Interval, within
from turbograph.kernels.mixture import add_spike, slab_log_ratio


class SpikeSlab(Prior):
    """A variable that is exactly zero, or else drawn from another prior.

    ::

        p(x) = (1 - rate) delta(x) + rate slab(x),    log_odds = log(rate / (1 - rate))

    Parameters
    ----------
    log_odds : array_like, shape (), (component, 1) or (component, sample)
        Learned, for each component.
    slab : Prior, str or dict
        Learned. It is a standard normal unless given. If it is complex, so are the variables.

    References
    ----------
    Mitchell and Beauchamp, "Bayesian variable selection in linear regression", J. Am. Stat. Assoc.
    83(404), 1988.

    Examples
    --------
    >>> sparse = SpikeSlab(log_odds=-2.0)
    >>> print(sparse.posterior(np.array([0.1, 1.0]), 0.01).mean.round(2))
    [0.   0.99]
    """

    log_odds: Annotated[LogOdds, Interval()] = 0.0
    slab: Prior = Gaussian()

    @property
    def is_complex(self) -> bool:
        return self.slab.is_complex

    @follows("support")
    def posterior(self, mean: Array, variance: Array) -> Posterior:
        return self.from_slab(mean, variance, self._body.posterior(mean, variance))

    def from_slab(self, mean: Array, variance: Array, slab: Posterior) -> Posterior:
        """`posterior`, given the slab's."""
        if np.iscomplexobj(slab.mean):
            odds = self._odds + self.log_ratio(mean, variance, slab)
            on, off = expit(odds), expit(-odds)
            evidence = slab.log_evidence + log_expit(self._odds) - log_expit(odds)
            spike = (
                log_normal(mean + 0j, limited(variance)) + log_expit(-self._odds) - log_expit(-odds)
            )
            spread = on * (slab.variance + off * square(slab.mean))
            return Posterior(on * slab.mean, spread, np.where(odds > 0.0, evidence, spike))
        shape, variance = slab.mean.shape, usable(mean, variance)
        out = np.empty((3, slab.mean.size))
        arguments = [*_flat(shape, mean, variance, self._odds, *slab), out]
        add_spike(*arguments)
        return Posterior(*out.reshape(3, *shape))

    def log_ratio(self, mean: Array, variance: Array, slab: Posterior | None = None) -> Array:
        """How much the likelihood N(mean, variance) favours the slab: log(Z_slab / Z_spike)."""
        centre, _, evidence = slab or self._body.posterior(mean, variance)
        if np.iscomplexobj(centre):
            return np.asarray(evidence - log_normal(mean + 0j, limited(variance)))
        out = np.empty(evidence.size)
        arguments = [*_flat(evidence.shape, mean, usable(mean, variance), evidence), out]
        slab_log_ratio(*arguments)
        return out.reshape(evidence.shape)

    @follows("support")
    def sample(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        return np.where(
            random.random(shape) < expit(self._odds), self._body.sample(shape, random), 0.0
        )

    def picture(self) -> Array:
        return np.asarray(expit(self.log_odds))

    def presence(self, mean: Array, variance: Array) -> Array:
        """The posterior probability that the variable is not zero."""
        return np.asarray(expit(self._odds + self.log_ratio(mean, variance)))

    @follows("support")
    def learn(self, mean: Array, variance: Array, weights: Array | None = None) -> Self:
        return self.learn_except((), mean, variance, weights)

    @follows("support")
    def learn_except(
        self, held: Collection[str], mean: Array, variance: Array, weights: Array | None = None
    ) -> Self:
        present = self.presence(mean, variance)
        log_odds, slab = self.log_odds, self.slab
        if "log_odds" not in held:
            log_odds = logit(np.clip(sample_mean(present, weights), 1e-9, 1.0 - 1e-9))
        if "slab" not in held:
            weights = present if weights is None else weights * present
            body = self._body
            moved = body.learn_except(within("slab", held), mean, variance, weights)
            slab = moved if body is slab else slab.replace(**dict(moved))
        return self.replace(log_odds=log_odds, slab=slab)

    @property
    def _body(self) -> Prior:
        """The slab, cut to the support that a subclass may declare."""
        (low, high), (lower, upper) = self.slab.support, self.support
        if lower <= low and high <= upper:
            return self.slab
        kind: Any = type(self.slab)
        return _cut(kind, (max(low, lower), min(high, upper)))(**dict(self.slab))

    @property
    def _odds(self) -> Array:
        has_spike = self.support[0] <= 0.0 <= self.support[1]
        return np.asarray(self.log_odds if has_spike else CERTAIN_ODDS)


@cache
def _cut(kind: type[Prior], support: tuple[float, float]) -> type[Prior]:
    return type(kind.__name__, (kind,), {"support": support, "__module__": kind.__module__})


def _flat(shape: tuple[int, ...], *arrays: Array) -> list[Array]:
    return [read_only(array, shape).reshape(-1) for array in arrays]
