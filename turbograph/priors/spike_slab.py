"""A variable that is exactly zero, or else drawn from another prior."""

from collections.abc import Collection
from typing import Self

import numpy as np
from scipy.special import expit, logit

from turbograph.compilation.compiled import read_only
from turbograph.distributions.density import usable
from turbograph.distributions.messages import Gaussian, LogOdds, Posterior, Prior, sample_mean
from turbograph.foundation.parameters import Array, within
from turbograph.kernels.mixture import add_spike, slab_log_ratio


class SpikeSlab(Prior):
    """(1 - p) delta(x) + p slab(x), where log_odds = log(p / (1 - p))."""

    log_odds: LogOdds = 0.0
    slab: Prior = Gaussian()

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        return self.from_slab(mean, variance, self.slab.posterior(mean, variance))

    def from_slab(self, mean: Array, variance: Array, slab: Posterior) -> Posterior:
        """`posterior`, given the slab's."""
        shape, variance = slab.mean.shape, usable(mean, variance)
        out = np.empty((3, slab.mean.size))
        arguments = [*_flat(shape, mean, variance, self.log_odds, *slab), out]
        add_spike(*arguments)
        return Posterior(*out.reshape(3, *shape))

    def log_ratio(self, mean: Array, variance: Array, slab: Posterior | None = None) -> Array:
        """How much the likelihood N(mean, variance) favours the slab: log(Z_slab / Z_spike)."""
        evidence = (slab or self.slab.posterior(mean, variance)).log_evidence
        out = np.empty(evidence.size)
        arguments = [*_flat(evidence.shape, mean, usable(mean, variance), evidence), out]
        slab_log_ratio(*arguments)
        return out.reshape(evidence.shape)

    def picture(self) -> Array:
        return np.asarray(expit(self.log_odds))

    def presence(self, mean: Array, variance: Array) -> Array:
        """The posterior probability that the variable is not zero."""
        return np.asarray(expit(self.log_odds + self.log_ratio(mean, variance)))

    def learn(self, mean: Array, variance: Array, weights: Array | None = None) -> Self:
        return self.learn_except((), mean, variance, weights)

    def learn_except(
        self, held: Collection[str], mean: Array, variance: Array, weights: Array | None = None
    ) -> Self:
        present = self.presence(mean, variance)
        log_odds, slab = self.log_odds, self.slab
        if "log_odds" not in held:
            log_odds = logit(np.clip(sample_mean(present, weights), 1e-9, 1.0 - 1e-9))
        if "slab" not in held:
            weights = present if weights is None else weights * present
            slab = slab.learn_except(within("slab", held), mean, variance, weights)
        return type(self)(log_odds=log_odds, slab=slab)


def _flat(shape: tuple[int, ...], *arrays: Array) -> list[Array]:
    return [read_only(array, shape).reshape(-1) for array in arrays]
