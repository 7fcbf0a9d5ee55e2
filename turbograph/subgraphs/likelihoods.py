"""Observations that are not the values plus Gaussian noise."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, gammaln, log_ndtr, logsumexp, xlogy

from turbograph.core.subgraph import Messages, Port, Subgraph, per_component
from turbograph.distributions.density import usable
from turbograph.distributions.evidence import log_overlap
from turbograph.distributions.messages import Gaussian, Posterior, Prior
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.overrides import follows, retire
from turbograph.foundation.parameters import Array, Positive
from turbograph.subgraphs.channel import as_matrix

_NODES = np.linspace(0.0, 1.0, 65)
_ROUNDS = 12
_REACH = 9.0
"""Of the first window, in standard deviations of the message."""
_NEGLIGIBLE = 30.0
"""Nats below the peak."""


class Observed(Prior):
    """A likelihood, which a solver takes as it would a prior."""

    moments: Callable[[Array, Array], Posterior]

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        return self.moments(*np.broadcast_arrays(mean, usable(mean, variance)))

    def __repr_args__(self) -> Any:
        return ()


class LikelihoodChannel(Subgraph):
    """Each of the `observations` depends on its own value alone. NaN is missing.

    A subclass defines `log_likelihood`, and may define `moments` if it has a closed form.
    """

    ports = (Port("values", receives=Gaussian, sends=Prior),)

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        retire(cls, "moments", ["log_likelihood"])

    def __init__(self, observations: ArrayLike, **parameters: Any) -> None:
        super().__init__(**parameters)
        values = as_matrix("observations", observations)
        self.observed = np.isfinite(values)
        self.observations = np.where(self.observed, values, 0.0)
        self.sizes["component"], self.sizes["sample"] = values.shape

    def log_likelihood(self, observations: Array, values: Array) -> Array:
        """log p(observation | value), entry by entry. The two broadcast together."""
        raise NotImplementedError(f"{type(self).__name__} must define log_likelihood")

    @follows()
    def moments(self, mean: Array, variance: Array) -> Posterior:
        """Of the likelihood times N(mean, variance), on a grid that closes in on its one peak."""
        reach = _REACH * np.sqrt(variance)
        message = Gaussian(mean=mean[..., None], variance=variance[..., None])
        low, high = mean - reach, mean + reach
        for _ in range(_ROUNDS):
            nodes = low[..., None] + (high - low)[..., None] * _NODES
            with np.errstate(all="ignore"):
                fit = self.log_likelihood(self.observations[..., None], nodes)
                heights = fit + message.log_density(nodes)
            heights = np.nan_to_num(heights, nan=-1e300, neginf=-1e300)
            step = (high - low) * _NODES[1]
            kept = heights > heights.max(axis=-1, keepdims=True) - _NEGLIGIBLE
            first, last = kept.argmax(axis=-1), len(_NODES) - 1 - kept[..., ::-1].argmax(axis=-1)
            # Weight at an end means that the peak may lie beyond it.
            below, above = (np.where(kept[..., end], high - low, step) for end in (0, -1))
            if np.all((last - first > len(_NODES) // 2) & ~kept[..., 0] & ~kept[..., -1]):
                break
            low, high = low + first * step - below, low + last * step + above
        mass = logsumexp(heights, axis=-1)
        weights = np.exp(heights - mass[..., None])
        centre = np.sum(weights * nodes, axis=-1)
        return Posterior(
            centre, np.sum(weights * (nodes - centre[..., None]) ** 2, axis=-1), mass + np.log(step)
        )

    def infer(self, incoming: Messages) -> Mapping[str, Prior]:
        return {"values": Observed(moments=self._with_gaps)}

    def log_partition(self, incoming: Messages) -> float | None:
        return log_overlap(self.infer(incoming)["values"], incoming["values"])

    def _with_gaps(self, mean: Array, variance: Array) -> Posterior:
        unseen = (mean, variance, np.zeros_like(mean))
        return Posterior(*np.where(self.observed, self.moments(mean, variance), unseen))


class ProbitChannel(LikelihoodChannel):
    """One bit of each value plus Gaussian noise: its sign, as 1 and -1, or as 1 and 0."""

    class Parameters(Subgraph.Parameters):
        noise_variance: Positive = 1e-6
        """One value, or one for each signal. Signs cannot tell it from the values' scale."""

    def log_likelihood(self, observations: Array, values: Array) -> Array:
        signed = np.where(observations > 0.0, values, -values)
        return np.asarray(log_ndtr(signed / np.sqrt(self.parameters.noise_variance)))

    def moments(self, mean: Array, variance: Array) -> Posterior:
        signs = np.where(self.observations > 0.0, 1.0, -1.0)
        noise = per_component("noise_variance", self.parameters.noise_variance, len(signs))
        spread = variance + noise
        z = signs * mean / np.sqrt(spread)
        hazard = np.sqrt(2.0 / np.pi) / erfcx(-np.minimum(z, 30.0) / np.sqrt(2.0))
        narrowing = np.clip(hazard * (z + hazard), 0.0, 1.0) * variance / spread
        return Posterior(
            mean + signs * hazard * variance / np.sqrt(spread),
            variance * (1.0 - narrowing),
            log_ndtr(z),
        )


class PoissonChannel(LikelihoodChannel):
    """Counts, whose rate is exp(value), or with the identity link the value itself."""

    class Parameters(Subgraph.Parameters):
        link: Literal["log", "identity"] = "log"

    def __init__(self, observations: ArrayLike, **parameters: Any) -> None:
        super().__init__(observations, **parameters)
        if (self.observations < 0.0).any():
            raise ConfigError("observations holds a negative count; mark a missing one with NaN")

    def log_likelihood(self, observations: Array, values: Array) -> Array:
        if self.parameters.link == "log":
            fit = observations * values - np.exp(np.minimum(values, 700.0))
        else:
            # Falling steeply below zero, where -inf would not say which way the peak lies.
            rate = np.maximum(values, 1e-100)
            fit = xlogy(observations, rate) - rate + 1e6 * np.minimum(values, 0.0)
        return np.asarray(fit - gammaln(observations + 1.0))
