"""Generalised approximate message passing (GAMP) for noisy linear measurements."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from turbograph.core.subgraph import Messages
from turbograph.distributions.messages import FLAT_VARIANCE, Gaussian, Prior, gaussian, is_gaussian
from turbograph.distributions.numbers import log_normal, parts, square
from turbograph.foundation.errors import ConfigError, MessageError, SolverWarning
from turbograph.foundation.parameters import Array
from turbograph.foundation.signatures import lists_parameters
from turbograph.subgraphs.solving.linear import Linear
from turbograph.subgraphs.solving.ridge import Ridges, is_stack

_SURPRISING_RESIDUAL, _SURPRISING_ERROR = 2.5, 1.3
"""Times what the variances claim. A residual is a random draw, and so is allowed more."""
_PATIENCE = 8
"""Calls in a row. Until the noise and the prior are learned, a surprise means little."""
_QUICKLY_DECOMPOSED = 400
_SHORTEST_STEP = 1e-3
_BLOW_UP = 1e4
"""A squared residual this many times the first one means that the iteration diverges."""


class _State(NamedTuple):
    x: Array
    """The damped estimate of the signal."""
    u: Array
    vu: Array
    """The scaled residual and its precision."""
    p: Array
    vp: Array
    """What the signal's belief predicts for each measurement, without that measurement."""
    r: Array
    vr: Array
    """The extrinsic message."""


class LinearAMP(Linear):
    """Infer a signal from its product with a large matrix of independent, zero-mean entries.

    ::

        output = matrix @ signal,    observations = output + N(0, noise_variance)

    This is generalised approximate message passing. With x and vx the moments of the prior times
    N(r, vr), A the matrix and psi the variance of Gaussian noise, it repeats::

        vp = A² vx         p = A x - vp u         vu = 1 / (vp + psi)      u = vu (y - p)
        vr = 1 / (A²ᵀ vu)  r = x + vr Aᵀ u

    The term ``vp u`` is Onsager's correction, which makes N(r, vr) extrinsic. Each call goes on
    from the last. The port `signal`, (component, sample), receives any prior. Without observations
    the port `output`, (component, measurement), receives any likelihood. Both send Gaussians, and
    are complex if the matrix, the observations or a neighbour is.

    Parameters
    ----------
    matrix : array_like, shape (measurement, sample) or (component, measurement, sample)
        Dense. With three axes, each signal has its own.
    observations : array_like, shape (measurement,) or (component, measurement), optional
        NaN is missing.
    noise_variance : array_like, optional
        One value, or one for each signal. It is learned, from a signal-to-noise ratio of 10 dB.
    iterations : int
        The most in one call.
    step : float
        The weight of new values against old, where 1 is undamped. A run that diverges starts again
        with half the step.
    tolerance : float
        A call ends early when r changes by less than this, relatively.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components.

    Warns
    -----
    SolverWarning
        If for eight calls in a row the error is well above what the variances claim. That is so at
        any step for an ill-conditioned matrix, which needs `LinearVAMP`.

    References
    ----------
    Rangan, "Generalized approximate message passing for estimation with random linear mixing",
    Proc. IEEE ISIT, 2011.

    Examples
    --------
    >>> from turbograph.priors import SpikeSlab
    >>> random = np.random.default_rng(0)
    >>> matrix, signal = random.normal(size=(40, 80)), np.eye(80)[7]
    >>> solver = LinearAMP(matrix, matrix @ signal, noise_variance=1e-4)
    >>> prior = SpikeSlab(log_odds=-3)
    >>> belief = prior * solver.infer({"signal": prior})["signal"]
    >>> np.allclose(belief.mean, signal, atol=0.01)
    True
    """

    class Parameters(Linear.Parameters):
        iterations: int = Field(25, ge=1)
        step: float = Field(0.8, gt=0, le=1)
        tolerance: float = Field(1e-6, ge=0)

    @lists_parameters
    def __init__(
        self,
        matrix: ArrayLike,
        observations: ArrayLike | None = None,
        *,
        noise_variance: ArrayLike | None = None,
        iterations: int = 25,
        step: float = 0.8,
        tolerance: float = 1e-6,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        given: Any = matrix if is_stack(matrix) else [matrix]
        if any(issparse(one) or isinstance(one, LinearOperator) for one in given):
            raise ConfigError("LinearAMP's matrix must be a dense array; use LinearVAMP")
        super().__init__(Ridges(matrix, _QUICKLY_DECOMPOSED), observations, **parameters)
        each = [one.matrix for one in self._ridges.each]
        self.matrix = np.array(each) if self._ridges.several else each[0]
        self._squares = square(self.matrix)
        self._step: float = self.parameters.step
        self._state: _State | None = None
        self._worst_misfit: Array | float = np.inf
        self._surprise, self._doubts = 1.0, 0

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        while (state := self._iterate(incoming["signal"], self.likelihood(incoming))) is None:
            self._state, self._step = None, self._step / 2.0
            if self._step < _SHORTEST_STEP:
                raise MessageError(
                    "LinearAMP diverges at any step; give the matrix zero-mean, weakly "
                    "correlated columns and check the prior, or use LinearVAMP"
                )
        self._state = state
        self._check(state, incoming["signal"])
        sent = {"signal": gaussian(state.r, state.vr)}
        return sent if self.direct else sent | {"output": gaussian(state.p, state.vp)}

    def log_partition(self, incoming: Messages) -> float:
        """Minus the Bethe free energy (Krzakala, Manoel, Tramel and Zdeborova, 2014)."""
        if self._state is None:
            LinearAMP.infer(self, incoming)
        state = self._state
        assert state is not None
        x, vx, evidence = incoming["signal"].posterior(state.r, state.vr)
        divergence = log_normal(x - state.r, state.vr) - 0.5 * parts(x) * vx / state.vr
        z, _, fit = self.likelihood(incoming).posterior(state.p, state.vp)
        fit = fit + 0.5 * parts(z) * square(z - state.p) / np.maximum(state.vp, 1e-300)
        return float(
            (evidence - divergence).sum() + fit.sum(where=self.observed if self.direct else True)
        )

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        if self._state is None or not self.direct:
            return {}
        predicted = gaussian(self._state.p, self._state.vp)
        belief = predicted.posterior(self.observations, self.noise_variance)
        return self._fit_noise(belief.mean, belief.variance)

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        return self._draw(given, random)

    def diagnostics(self) -> Mapping[str, float]:
        """`surprise` is about 1 if the error is what the variances claim."""
        return {"step": self._step, "surprise": self._surprise}

    def ready_to_stop(self) -> bool:
        return self._doubts == 0

    def _check(self, state: _State, prior: Prior) -> None:
        """Hold the variances to the residual, and to what the matrix's singular values allow.

        EM can hide a residual in the noise variance. It cannot hide from the second test, which
        redoes vr by exact ridge regression under Gaussians of the same variances.
        """
        vr = np.median(state.vr, axis=1, keepdims=True)
        vp, vu = (one.mean(axis=1, keepdims=True) for one in (state.vp, state.vu))
        vx = prior.posterior(state.r, state.vr).variance.mean(axis=1, keepdims=True)
        narrowing = np.clip(vx / vr, 1e-12, 1.0 - 1e-9)
        spread = vr * narrowing / (1.0 - narrowing)
        noise = np.maximum(1.0 / (vu + 1e-300) - vp, 1e-300)
        seen = self._ridges.trace(lambda x: x / (x + noise / spread)) / self.sizes["sample"]
        exact = spread * (1.0 - seen) / np.maximum(seen, 1e-300)
        residual = np.sum(square(state.u), axis=1) / (np.sum(state.vu, axis=1) + 1e-300)
        error, misfit = float((exact / vr).max()), float(residual.max())
        self._surprise = max(error, misfit)
        doubtful = error > _SURPRISING_ERROR or misfit > _SURPRISING_RESIDUAL
        self._doubts = self._doubts + 1 if doubtful else 0
        if self._doubts == _PATIENCE:
            remedy = "check the prior and the noise variance, or take more measurements"
            if not self._looks_independent():
                remedy = (
                    "the matrix is unlike one of independent, zero-mean entries; use LinearVAMP"
                )
            warnings.warn(
                f"LinearAMP's error is at least {self._surprise:.1f} times what its variances "
                f"claim: {remedy}",
                SolverWarning,
                stacklevel=2,
            )

    def _looks_independent(self) -> bool:
        """Whether the squared singular values are spread as Marchenko and Pastur's law has them."""
        short, long = sorted(self._ridges.shape)
        first, second = self._ridges.trace(lambda x: x), self._ridges.trace(np.square)
        spread = short * second / first**2 - 1.0
        return bool(np.all(np.abs(spread - short / long) < 0.25 * short / long + 4.0 / short))

    def _iterate(self, prior: Prior, likelihood: Prior) -> _State | None:
        """Run one call's iterations. None means that they diverged."""
        state, gain = self._state, self._ridges.gain
        for _ in range(self.parameters.iterations):
            before = state
            x, vx = (
                prior.posterior(state.r, state.vr)[:2] if state else self.first_belief(prior, gain)
            )
            state = self._advance(x, vx, before, likelihood)
            if self.direct:
                misfit, usual = self._average(square(self.observations - state.p)), self.power
            else:
                misfit, usual = (np.mean(one, axis=1) for one in (square(state.p), state.vp + 1.0))
            if before is None:
                self._worst_misfit = _BLOW_UP * (misfit + usual)
            if not (misfit < self._worst_misfit).all():
                return None
            moved = np.linalg.norm(state.r - before.r) / self._step if before else np.inf
            if moved < self.parameters.tolerance * np.linalg.norm(state.r):
                break
        return state

    def _advance(self, x: Array, vx: Array, before: _State | None, likelihood: Prior) -> _State:
        def damp(new: Array, name: str) -> Array:
            return new + (1.0 - self._step) * (getattr(before, name) - new) if before else new

        vp = _times(vx, self._squares.mT)
        p = self._ridges.forward(x) - (vp * before.u if before else 0.0)
        if is_gaussian(likelihood):
            vu = (likelihood.variance < FLAT_VARIANCE) / (vp + likelihood.variance)
            u = vu * (likelihood.mean - p)
        else:
            vp = np.maximum(vp, 1e-12 * np.mean(square(p)) + 1e-100)
            z, vz, _ = likelihood.posterior(p, vp)
            u, vu = (z - p) / vp, np.maximum(1.0 - vz / vp, 1e-9) / vp
        x, u, vu = damp(x, "x"), damp(u, "u"), damp(vu, "vu")
        vr = 1.0 / np.maximum(_times(vu, self._squares), 1.0 / FLAT_VARIANCE)
        return _State(x, u, vu, p, vp, x + vr * self._ridges.backward(u), vr)


def _times(rows: Array, matrix: Array) -> Array:
    """Each row times the one matrix, or times its own."""
    return np.asarray(rows @ matrix if matrix.ndim == 2 else (rows[:, None] @ matrix)[:, 0])
