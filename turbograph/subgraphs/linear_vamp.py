"""Vector approximate message passing (Rangan, Schniter and Fletcher, 2019)."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from turbograph.core.subgraph import Messages
from turbograph.distributions.evidence import log_overlap, total
from turbograph.distributions.messages import Gaussian, Prior, gaussian, is_gaussian
from turbograph.distributions.numbers import log_normal, parts, square, white_noise
from turbograph.foundation.errors import SolverWarning
from turbograph.foundation.parameters import Array
from turbograph.foundation.signatures import lists_parameters
from turbograph.subgraphs.solving.damping import AdaptiveStep
from turbograph.subgraphs.solving.linear import Linear
from turbograph.subgraphs.solving.ridge import Ridges

_LEAST_SHARE = 1e-6
"""Of a belief's precision, that which either of its two messages must bring."""
_SURPRISING = 2.0
"""Times the error that the variances claim. A short signal is allowed more, for chance."""
_PATIENCE = 8
"""Calls in a row. Until the noise and the prior are learned, a surprise means little."""
_NUDGE = 0.1
"""Of a random start, in the prior's standard deviations."""


class _Pooled(NamedTuple):
    """A Gaussian message with one variance for each signal."""

    mean: Array
    variance: Array

    def beside(self, mean: Array, kept: Array) -> "_Pooled":
        """The message that, times this one, gives that mean, and that share of this variance."""
        odds = kept / (1.0 - kept)
        return _Pooled(mean + odds * (mean - self.mean), odds * self.variance)

    def answer(self, prior: Prior) -> tuple["_Pooled", Array]:
        """The prior's extrinsic reply, and the error that it finds in this, over the claim."""
        mean, variance, _ = prior.posterior(
            self.mean, np.broadcast_to(self.variance, self.mean.shape)
        )
        kept = variance.mean(axis=1, keepdims=True) / self.variance
        reply = self.beside(mean, np.clip(kept, _LEAST_SHARE, 1.0 - _LEAST_SHARE))
        return reply, kept + _power(mean - self.mean) / self.variance

    def towards(self, new: "_Pooled", step: Array | float) -> "_Pooled":
        """Damp the natural parameters, in which a message that says little weighs little."""
        old, fresh = (1.0 - step) / self.variance, step / new.variance
        return _Pooled((old * self.mean + fresh * new.mean) / (old + fresh), 1.0 / (old + fresh))

    def log_density(self, x: Array) -> float:
        return float(log_normal(x - self.mean, self.variance).sum())


def _power(x: Array) -> Array:
    return np.asarray(square(x).mean(axis=1, keepdims=True))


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
    """Infer a signal from its product with any matrix whose singular vectors ignore the signal.

    ::

        output = matrix @ signal,    observations = output + N(0, noise_variance)

    Vector AMP takes turns between the prior and an exact ridge regression. Each side is told only
    what the other adds, by Gaussian division with one variance for all of a signal's entries. Each
    call goes on from the last. The port `signal`, (component, sample), receives any prior. Without
    observations the port `output`, (component, measurement), receives any likelihood. Both send
    Gaussians, and are complex if the matrix, the observations or a neighbour is.

    Parameters
    ----------
    matrix : array_like, sparse matrix or LinearOperator, shape (measurement, sample)
        An operator needs `rmatvec`, its conjugate transpose. A list of matrices, or an array with
        three axes, gives each signal its own.
    observations : array_like, shape (measurement,) or (component, measurement), optional
        NaN is missing.
    seed : int
        Of a random start, for models such as phase retrieval in which zero is a fixed point.
    noise_variance : array_like, optional
        One value, or one for each signal. It is learned, from a signal-to-noise ratio of 10 dB.
    iterations : int
        The most in one call.
    step : float, optional
        The weight of new values against old, where 1 is undamped. Unless given, it adapts: it
        shrinks whenever the estimate turns back.
    tolerance : float
        A call ends early when the estimate changes by less than this, relatively.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components.

    Warns
    -----
    SolverWarning
        If for eight calls in a row the prior or the likelihood finds the error to be well above
        what the variances claim. Meanwhile the run does not converge.

    References
    ----------
    Rangan, Schniter and Fletcher, "Vector approximate message passing", IEEE Trans. Inf. Theory
    65(10), 2019.

    Examples
    --------
    >>> from turbograph.priors import SpikeSlab
    >>> random = np.random.default_rng(0)
    >>> matrix, signal = random.normal(size=(40, 80)), np.eye(80)[7]
    >>> solver = LinearVAMP(matrix, matrix @ signal, noise_variance=1e-4)
    >>> prior = SpikeSlab(log_odds=-3)
    >>> belief = prior * solver.infer({"signal": prior})["signal"]
    >>> np.allclose(belief.mean, signal, atol=0.01)
    True
    """

    class Parameters(Linear.Parameters):
        iterations: int = Field(10, ge=1)
        step: float | None = Field(None, gt=0, le=1)
        tolerance: float = Field(1e-6, ge=0)

    @lists_parameters
    def __init__(
        self,
        matrix: Any,
        observations: ArrayLike | None = None,
        seed: int = 0,
        *,
        noise_variance: ArrayLike | None = None,
        iterations: int = 10,
        step: float | None = None,
        tolerance: float = 1e-6,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(Ridges(matrix), observations, **parameters)
        self._seed, self._damping = int(seed), AdaptiveStep()
        self._state: _State | None = None
        self._sent: dict[str, Gaussian] = {}
        self._surprise, self._surprised, self._doubts = 1.0, False, 0

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        prior, likelihood = incoming["signal"], self.likelihood(incoming)
        state = self._state or self._begin(prior, likelihood)
        for _ in range(self.parameters.iterations - (self._state is None)):  # Beginning is one.
            before, self._surprise, self._surprised = state, 0.0, False
            state = self._regress(
                self._stand_in(prior, state.to_signal, state.prior),
                self._stand_in(likelihood, state.to_output, state.likelihood),
            )
            self._damping = self._damping.after(move := state.x - before.x)
            if np.linalg.norm(move) < self.parameters.tolerance * np.linalg.norm(state.x):
                break
        self._state = state
        self._warn_if_surprised()
        self._sent = {"signal": gaussian(*state.to_signal), "output": gaussian(*state.to_output)}
        return {"signal": self._sent["signal"]} if self.direct else self._sent

    def log_partition(self, incoming: Messages) -> float | None:
        """Expectation propagation's, which is exact if the priors are Gaussians of one variance."""
        if self._state is None:
            LinearVAMP.infer(self, incoming)
        state = self._state
        assert state is not None
        rows, columns = self._ridges.shape
        v, psi, reals = state.prior.variance, state.likelihood.variance, parts(state.x)
        # The volume of the joint belief, over that of its two sets of marginals.
        narrowing = self._ridges.trace(lambda values: np.log1p(values * v / psi))
        marginals = columns * np.log1p(-state.seen / columns)
        marginals += rows * np.log(2.0 / reals * np.pi * psi * state.seen / rows)
        scale = -0.5 * reals * float(narrowing.sum() + marginals.sum())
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

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        return self._draw(given, random)

    def diagnostics(self) -> Mapping[str, float]:
        """`surprise` is about 1 if the error is what the variances claim."""
        return {"step": float(np.min(self._step)), "surprise": self._surprise or 1.0}

    def ready_to_stop(self) -> bool:
        return self._doubts == 0

    @property
    def _step(self) -> Array | float:
        return self.parameters.step or self._damping.length

    def _warn_if_surprised(self) -> None:
        self._doubts = self._doubts + 1 if self._surprised else 0
        if self._doubts == _PATIENCE:
            warnings.warn(
                f"LinearVAMP's error is at least {self._surprise:.2g} times what its variances "
                "claim; check the prior and the likelihood, or take more measurements",
                SolverWarning,
                stacklevel=2,
            )

    def _begin(self, prior: Prior, likelihood: Prior) -> _State:
        x, vx = self.first_belief(prior, self._ridges.gain)
        variance = np.maximum(vx.mean(axis=1, keepdims=True), 1e-30)

        def from_guess(guess: Array) -> _State:
            predicted = _Pooled(self._ridges.forward(guess), self._ridges.gain * variance)
            return self._regress(
                _Pooled(guess, variance), self._stand_in(likelihood, predicted, None)
            )

        state = from_guess(x)
        # A likelihood that ignores signs says nothing of zero, which would stay a fixed point.
        stuck = _power(state.x) < _LEAST_SHARE**2 * variance
        if is_gaussian(likelihood) or not stuck.any():
            return state
        (random,) = np.random.default_rng(self._seed).spawn(1)  # Not the stream that made the data.
        nudge = _NUDGE * np.sqrt(variance) * white_noise(x.shape, random, np.iscomplexobj(x))
        return from_guess(x + stuck * nudge)

    def _stand_in(self, heard: Prior, sent: _Pooled, last: _Pooled | None) -> _Pooled:
        if is_gaussian(heard) and not np.ptp(heard.variance, axis=1).any():
            return _Pooled(
                heard.mean, np.clip(heard.variance[:, :1], 1e-30, sent.variance / _LEAST_SHARE**2)
            )
        answer, surprise = sent.answer(heard)
        self._surprise = max(self._surprise, float(surprise.max()))
        self._surprised |= surprise.max() > _SURPRISING + 8.0 / np.sqrt(sent.mean.shape[1])
        return answer if last is None else last.towards(answer, self._step)

    def _regress(self, prior: _Pooled, likelihood: _Pooled) -> _State:
        ridges, (rows, columns) = self._ridges, self._ridges.shape
        ratio = likelihood.variance / prior.variance
        x = prior.mean + ridges.solve(likelihood.mean - ridges.forward(prior.mean), ratio)
        z, seen = ridges.forward(x), ridges.trace(lambda values: values / (values + ratio))
        seen = np.clip(seen, 1e-12 * min(rows, columns), (1.0 - 1e-12) * min(rows, columns))
        to_signal = prior.beside(x, 1.0 - seen / columns)
        to_output = likelihood.beside(z, seen / rows)
        return _State(prior, likelihood, x, z, seen, to_signal, to_output)
