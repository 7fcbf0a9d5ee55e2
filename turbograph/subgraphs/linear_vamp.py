"""Vector approximate message passing (Rangan, Schniter and Fletcher, 2019)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from turbograph.core.subgraph import Messages
from turbograph.distributions.evidence import log_overlap, total
from turbograph.distributions.messages import Gaussian, Prior, is_gaussian
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.solving.linear import Linear
from turbograph.subgraphs.solving.ridge import Ridge

_LEAST_SHARE = 1e-6
"""Of a belief's precision, that which either of its two messages must bring."""


class _Pooled(NamedTuple):
    """A Gaussian message with one variance for each signal."""

    mean: Array
    variance: Array

    def beside(self, mean: Array, kept: Array) -> "_Pooled":
        """The message that, times this one, gives that mean, and that share of this variance."""
        odds = kept / (1.0 - kept)
        return _Pooled(mean + odds * (mean - self.mean), odds * self.variance)

    def answer(self, prior: Prior) -> "_Pooled":
        belief = prior.posterior(self.mean, np.broadcast_to(self.variance, self.mean.shape))
        kept = belief.variance.mean(axis=1, keepdims=True) / self.variance
        return self.beside(belief.mean, np.clip(kept, _LEAST_SHARE, 1.0 - _LEAST_SHARE))

    def towards(self, new: "_Pooled", step: float) -> "_Pooled":
        deviation = (1.0 - step) * np.sqrt(self.variance) + step * np.sqrt(new.variance)
        return _Pooled((1.0 - step) * self.mean + step * new.mean, deviation**2)

    def log_density(self, x: Array) -> float:
        return float(Gaussian(mean=self.mean, variance=self.variance).log_density(x).sum())


class _State(NamedTuple):
    prior: _Pooled
    likelihood: _Pooled
    """The Gaussians that stand in for what is heard at the two ports."""
    x: Array
    z: Array
    seen: Array
    """The number of the signal's directions that the data decide, as a column."""
    to_signal: _Pooled
    to_output: _Pooled


class LinearVAMP(Linear):
    """output = matrix @ signal, for any matrix whose singular vectors ignore the signal.

    It takes turns between the prior and an exact ridge regression, and each side is told only what
    the other adds, by Gaussian division with one variance for all entries. `matrix` is an array, a
    SciPy sparse matrix, or a LinearOperator with a transpose. Each call goes on from the last.
    """

    class Parameters(Linear.Parameters):
        iterations: int = Field(10, ge=1)
        """The most in one call."""
        step: float = Field(0.8, gt=0, le=1)
        """The weight of new values against old. 1 is undamped."""
        tolerance: float = Field(1e-6, ge=0)
        """A call ends early when the estimate changes by less than this, relatively."""

    def __init__(
        self, matrix: Any, observations: ArrayLike | None = None, **parameters: Any
    ) -> None:
        self._ridge = Ridge(matrix)
        super().__init__(self._ridge.shape, observations, **parameters)
        self._state: _State | None = None
        self._sent: dict[str, Gaussian] = {}

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        prior, likelihood = incoming["signal"], self.likelihood(incoming)
        state = self._state or self._begin(prior, likelihood)
        for _ in range(self.parameters.iterations - (self._state is None)):  # Beginning is one.
            before = state
            state = self._regress(
                self._stand_in(prior, state.to_signal, state.prior),
                self._stand_in(likelihood, state.to_output, state.likelihood),
            )
            moved = np.linalg.norm(state.x - before.x)
            if moved < self.parameters.tolerance * np.linalg.norm(state.x):
                break
        self._state = state
        self._sent = {
            "signal": Gaussian(**state.to_signal._asdict()),
            "output": Gaussian(**state.to_output._asdict()),
        }
        return {"signal": self._sent["signal"]} if self.direct else self._sent

    def log_partition(self, incoming: Messages) -> float | None:
        """Expectation propagation's, which is exact if the priors are Gaussians of one variance."""
        if self._state is None:
            LinearVAMP.infer(self, incoming)
        state, ridge = self._state, self._ridge
        assert state is not None
        (rows, columns), (v, psi) = ridge.shape, (state.prior.variance, state.likelihood.variance)
        # The volume of the joint belief, over that of its two sets of marginals.
        narrowing = np.log1p(ridge.values * v / psi) @ ridge.counts
        marginals = columns * np.log1p(-state.seen / columns)
        marginals += rows * np.log(2.0 * np.pi * psi * state.seen / rows)
        scale = -0.5 * float(narrowing.sum() + marginals.sum())
        scale -= state.to_signal.log_density(state.x) + state.to_output.log_density(state.z)
        output = self._sent["output"]
        fit = self.likelihood(incoming).posterior(output.mean, output.variance).log_evidence
        if self.direct:
            fit = np.where(self.observed, fit, 0.0)
        return total(scale, float(fit.sum()), log_overlap(incoming["signal"], self._sent["signal"]))

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        if self._state is None or not self.direct:
            return {}
        z, variance, _ = self.likelihood(incoming).posterior(*self._state.to_output)
        return self._fit_noise(z, variance)

    def _begin(self, prior: Prior, likelihood: Prior) -> _State:
        gain = float(self._ridge.values @ self._ridge.counts) / self._ridge.shape[0]
        x, vx = self.first_belief(prior, gain)
        first = _Pooled(x, np.maximum(vx.mean(axis=1, keepdims=True), 1e-30))
        predicted = _Pooled(self._ridge.forward(x), gain * first.variance)
        return self._regress(first, self._stand_in(likelihood, predicted, None))

    def _stand_in(self, heard: Prior, sent: _Pooled, last: _Pooled | None) -> _Pooled:
        if is_gaussian(heard) and not np.ptp(heard.variance, axis=1).any():
            return _Pooled(
                heard.mean, np.clip(heard.variance[:, :1], 1e-30, sent.variance / _LEAST_SHARE**2)
            )
        answer = sent.answer(heard)
        return answer if last is None else last.towards(answer, self.parameters.step)

    def _regress(self, prior: _Pooled, likelihood: _Pooled) -> _State:
        ridge, (rows, columns) = self._ridge, self._ridge.shape
        ratio = likelihood.variance / prior.variance
        x = prior.mean + ridge.solve(likelihood.mean - ridge.forward(prior.mean), ratio)
        z, seen = ridge.forward(x), (ridge.values / (ridge.values + ratio) @ ridge.counts)[:, None]
        seen = np.clip(seen, 1e-12 * min(rows, columns), (1.0 - 1e-12) * min(rows, columns))
        to_signal = prior.beside(x, 1.0 - seen / columns)
        to_output = likelihood.beside(z, seen / rows)
        return _State(prior, likelihood, x, z, seen, to_signal, to_output)
