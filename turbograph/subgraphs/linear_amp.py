"""Generalised approximate message passing (GAMP) for noisy linear measurements."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from turbograph.core.subgraph import Messages
from turbograph.distributions.messages import FLAT_VARIANCE, Gaussian, Prior, is_gaussian
from turbograph.foundation.errors import ConfigError, MessageError, SolverWarning
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.channel import as_matrix
from turbograph.subgraphs.solving.linear import Linear
from turbograph.subgraphs.solving.ridge import Ridge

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
    """output = matrix @ signal, for a large matrix of independent entries.

    With x, vx the moments of prior x N(r, vr), A the matrix and psi the variance of Gaussian noise:

        vp = A² vx         p = A x - vp u         vu = 1 / (vp + psi)      u = vu (y - p)
        vr = 1 / (A²ᵀ vu)  r = x + vr Aᵀ u

    The term vp u is Onsager's correction, which makes (r, vr) extrinsic. It is derived for a large
    matrix of independent, zero-mean entries. Others may need a shorter `step`, so a run that
    diverges starts again with half the step. Each call goes on from the last. For an
    ill-conditioned matrix the variances are wrong at any step: it warns, and names LinearVAMP.
    """

    class Parameters(Linear.Parameters):
        iterations: int = Field(25, ge=1)
        """The most in one call."""
        step: float = Field(0.8, gt=0, le=1)
        """The weight of new values against old. 1 is undamped."""
        tolerance: float = Field(1e-6, ge=0)
        """A call ends early when r changes by less than this, relatively."""

    def __init__(
        self, matrix: ArrayLike, observations: ArrayLike | None = None, **parameters: Any
    ) -> None:
        if issparse(matrix) or isinstance(matrix, LinearOperator):
            raise ConfigError("LinearAMP's matrix must be a dense array; use LinearVAMP")
        self.matrix = as_matrix("matrix", matrix)
        super().__init__(self.matrix.shape, observations, **parameters)
        if not (np.isfinite(self.matrix).all() and self.matrix.any()):
            raise ConfigError("matrix must be finite, and not all zero")
        self._squares = self.matrix**2
        self._step: float = self.parameters.step
        self._state: _State | None = None
        self._worst_misfit: Array | float = np.inf
        self._surprise, self._doubts = 1.0, 0
        self._spectrum = Ridge(self.matrix, most_decomposed=_QUICKLY_DECOMPOSED)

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
        sent = {"signal": Gaussian(mean=state.r, variance=state.vr)}
        return sent if self.direct else sent | {"output": Gaussian(mean=state.p, variance=state.vp)}

    def log_partition(self, incoming: Messages) -> float:
        """Minus the Bethe free energy (Krzakala, Manoel, Tramel and Zdeborova, 2014)."""
        if self._state is None:
            LinearAMP.infer(self, incoming)
        state = self._state
        assert state is not None
        x, vx, evidence = incoming["signal"].posterior(state.r, state.vr)
        divergence = -0.5 * (((x - state.r) ** 2 + vx) / state.vr + np.log(2.0 * np.pi * state.vr))
        z, _, fit = self.likelihood(incoming).posterior(state.p, state.vp)
        fit = fit + 0.5 * (z - state.p) ** 2 / np.maximum(state.vp, 1e-300)
        return float(
            (evidence - divergence).sum() + fit.sum(where=self.observed if self.direct else True)
        )

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        if self._state is None or not self.direct:
            return {}
        predicted = Gaussian(mean=self._state.p, variance=self._state.vp)
        belief = predicted.posterior(self.observations, self.noise_variance)
        return self._fit_noise(belief.mean, belief.variance)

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
        values = self._spectrum.values * spread
        seen = (values / (values + noise) @ self._spectrum.counts)[:, None] / self.sizes["sample"]
        exact = spread * (1.0 - seen) / np.maximum(seen, 1e-300)
        residual = np.sum(state.u**2, axis=1) / (np.sum(state.vu, axis=1) + 1e-300)
        error, misfit = float((exact / vr).max()), float(residual.max())
        self._surprise = max(error, misfit)
        doubtful = error > _SURPRISING_ERROR or misfit > _SURPRISING_RESIDUAL
        self._doubts = self._doubts + 1 if doubtful else 0
        if self._doubts == _PATIENCE:
            warnings.warn(
                f"LinearAMP's error is at least {self._surprise:.1f} times what its variances "
                "claim; if the matrix is ill-conditioned use LinearVAMP, and else check the "
                "noise variance",
                SolverWarning,
                stacklevel=2,
            )

    def _iterate(self, prior: Prior, likelihood: Prior) -> _State | None:
        """Run one call's iterations. None means that they diverged."""
        state, gain = self._state, self._squares.sum(axis=1).mean()
        for _ in range(self.parameters.iterations):
            before = state
            x, vx = (
                prior.posterior(state.r, state.vr)[:2] if state else self.first_belief(prior, gain)
            )
            state = self._advance(x, vx, before, likelihood)
            if self.direct:
                misfit, usual = self._average((self.observations - state.p) ** 2), self.power
            else:
                misfit, usual = (np.mean(one, axis=1) for one in (state.p**2, state.vp + 1.0))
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

        vp = vx @ self._squares.T
        p = x @ self.matrix.T - (vp * before.u if before else 0.0)
        if is_gaussian(likelihood):
            vu = (likelihood.variance < FLAT_VARIANCE) / (vp + likelihood.variance)
            u = vu * (likelihood.mean - p)
        else:
            vp = np.maximum(vp, 1e-12 * np.mean(p**2) + 1e-100)
            z, vz, _ = likelihood.posterior(p, vp)
            u, vu = (z - p) / vp, np.maximum(1.0 - vz / vp, 1e-9) / vp
        x, u, vu = damp(x, "x"), damp(u, "u"), damp(vu, "vu")
        vr = 1.0 / np.maximum(vu @ self._squares, 1.0 / FLAT_VARIANCE)
        return _State(x, u, vu, p, vp, x + vr * (u @ self.matrix), vr)
