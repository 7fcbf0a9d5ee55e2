"""Generalised approximate message passing (GAMP) for noisy linear measurements."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from turbograph.errors import ConfigError, MessageError
from turbograph.messages import FLAT_VARIANCE, Gaussian, Prior
from turbograph.parameters import Array
from turbograph.subgraph import Messages
from turbograph.subgraphs.channel import Channel, as_matrix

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


class LinearAMP(Channel):
    """observations = matrix @ signal + Gaussian noise, whose variance is learned for each signal.

    With x, vx the moments of prior x N(r, vr), A the matrix and psi the noise variance:

        vp = A² vx         p = A x - vp u         vu = 1 / (vp + psi)      u = vu (y - p)
        vr = 1 / (A²ᵀ vu)  r = x + vr Aᵀ u

    The term vp u is Onsager's correction, which makes (r, vr) extrinsic. It is derived for a large
    matrix of independent, zero-mean entries. Others may need a shorter `step`, so a run that
    diverges starts again with half the step. Each call goes on from the last.
    """

    class Parameters(Channel.Parameters):
        iterations: int = Field(25, ge=1)
        """The most in one call."""
        step: float = Field(0.8, gt=0, le=1)
        """The weight of new values against old. 1 is undamped."""
        tolerance: float = Field(1e-6, ge=0)
        """A call ends early when r changes by less than this, relatively."""

    def __init__(self, matrix: ArrayLike, observations: ArrayLike, **parameters: Any) -> None:
        super().__init__(observations, **parameters)
        self.matrix = as_matrix("matrix", matrix)
        rows, self.sizes["sample"] = self.matrix.shape
        if rows != self.observations.shape[1]:
            raise ConfigError(
                f"matrix has {rows} rows, but a signal has {self.observations.shape[1]} "
                "observations; give one for each row, and several signals as (signal, row)"
            )
        if not (np.isfinite(self.matrix).all() and self.matrix.any()):
            raise ConfigError("matrix must be finite, and not all zero")
        self._squares = self.matrix**2
        self._step: float = self.parameters.step
        self._state: _State | None = None
        self._worst_misfit = _BLOW_UP * self.power

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        while (state := self._iterate(incoming["signal"])) is None:
            self._state, self._step = None, self._step / 2.0
            if self._step < _SHORTEST_STEP:
                raise MessageError(
                    "LinearAMP diverges at any step; give the matrix zero-mean, weakly "
                    "correlated columns, and check the prior"
                )
        self._state = state
        return {"signal": Gaussian(mean=state.r, variance=state.vr)}

    def log_partition(self, incoming: Messages) -> float:
        """Minus the Bethe free energy (Krzakala, Manoel, Tramel and Zdeborova, 2014)."""
        if self._state is None:
            self.infer(incoming)
        state, psi = self._state, self.noise_variance
        assert state is not None
        x, vx, evidence = incoming["signal"].posterior(state.r, state.vr)
        divergence = -0.5 * (((x - state.r) ** 2 + vx) / state.vr + np.log(2.0 * np.pi * state.vr))
        error = (self.observations - x @ self.matrix.T) ** 2 / psi
        misfit = 0.5 * (error + np.log(2.0 * np.pi * (psi + vx @ self._squares.T)))
        return float((evidence - divergence).sum() - misfit.sum(where=self.observed))

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        if self._state is None:
            return {}
        predicted = Gaussian(mean=self._state.p, variance=self._state.vp)
        belief = predicted.posterior(self.observations, self.noise_variance)
        return self._fit_noise(belief.mean, belief.variance)

    def diagnostics(self) -> Mapping[str, float]:
        return {"step": self._step}

    def _iterate(self, prior: Prior) -> _State | None:
        """Run one call's iterations. None means that they diverged."""
        state = self._state
        for _ in range(self.parameters.iterations):
            before = state
            x, vx = prior.posterior(state.r, state.vr)[:2] if state else self._first_belief(prior)
            state = self._advance(x, vx, before)
            misfit = self._average((self.observations - state.p) ** 2)
            if before is None:
                self._worst_misfit = _BLOW_UP * (misfit + self.power)
            if not (misfit < self._worst_misfit).all():
                return None
            moved = np.linalg.norm(state.r - before.r) / self._step if before else np.inf
            if moved < self.parameters.tolerance * np.linalg.norm(state.r):
                break
        return state

    def _first_belief(self, prior: Prior) -> tuple[Array, Array]:
        """The prior's moments. A flat prior is narrowed to the size that the data suggest."""
        flat = Gaussian.flat((len(self.power), self.sizes["sample"]))
        x, vx, _ = prior.posterior(flat.mean, flat.variance)
        return x, np.minimum(vx, 1e4 * self.power / self._squares.sum(axis=1).mean())

    def _advance(self, x: Array, vx: Array, before: _State | None) -> _State:
        def damp(new: Array, name: str) -> Array:
            return new + (1.0 - self._step) * (getattr(before, name) - new) if before else new

        vp = vx @ self._squares.T
        p = x @ self.matrix.T - (vp * before.u if before else 0.0)
        precision = self.observed / (vp + self.noise_variance)
        x, u, vu = (
            damp(x, "x"),
            damp(precision * (self.observations - p), "u"),
            damp(precision, "vu"),
        )
        vr = 1.0 / np.maximum(vu @ self._squares, 1.0 / FLAT_VARIANCE)
        return _State(x, u, vu, p, vp, x + vr * (u @ self.matrix), vr)
