"""Bilinear generalised approximate message passing (Parker, Schniter and Cevher, 2014)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from turbograph.compiled import read_only, run_shared
from turbograph.kernels.bilinear_amp import sweep
from turbograph.messages import Gaussian, Prior
from turbograph.parameters import Array
from turbograph.subgraph import Messages
from turbograph.subgraphs.bilinear import Bilinear


class _State(NamedTuple):
    left: Array
    right: Array
    multiplier: Array
    left_target: Array
    right_target: Array
    multiplier_target: Array
    u: Array
    row_sums: Array
    cost: float


class BilinearAMP(Bilinear):
    """BiG-AMP with a variance for every entry, and adaptive damping."""

    class Parameters(Bilinear.Parameters):
        iterations: int = Field(10, ge=1)
        max_step: float = Field(0.5, gt=0, le=1)
        min_step: float = Field(0.02, gt=0, le=1)

    _state: _State | None = None
    _step = 0.1

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        state = self._evaluate(incoming, self._state or self._begin(incoming), 0.0)
        for _ in range(self.parameters.iterations):
            trial = self._evaluate(incoming, state, self._step)
            if (
                trial.cost <= state.cost + 1e-6 * self.row_count.sum()
                or self._step <= self.parameters.min_step
            ):
                state, self._step = trial, min(1.15 * self._step, self.parameters.max_step)
            else:
                self._step = max(0.5 * self._step, self.parameters.min_step)
        self._state = state
        return {
            "left": Gaussian(mean=state.left[0], variance=state.left[1]),
            "right": Gaussian(mean=state.right[0], variance=state.right[1]),
        }

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        assert self._state is not None
        psi, (uu, vu, _) = self.noise_variance, self._state.row_sums
        learned = psi + psi**2 * (uu - vu) / np.maximum(self.row_count, 1.0)
        return {"noise_variance": np.maximum(learned, 1e-12 * self.power)}

    def diagnostics(self) -> Mapping[str, float]:
        if self._state is None:
            return {}
        residual = np.sqrt(self._state.row_sums[2].sum() / self.row_energy.sum())
        return {"cost": self._state.cost, "step": self._step, "residual": residual}

    def ready_to_stop(self) -> bool:
        return bool(self._step > 2 * self.parameters.min_step)

    def _begin(self, incoming: Messages) -> _State:
        self._y = read_only(self.observations.T)
        rows, columns = self.observations.shape
        self._gaps = np.zeros((1, rows), bool) if self.missing is None else self.missing.T.copy()
        rng = np.random.default_rng(self.seed)
        first = []
        for port, start in (("left", self.left_start), ("right", self.right_start)):
            shape = self.shape(port)
            if start is None:
                mean, variance, _ = incoming[port].posterior(np.zeros(shape), np.full(shape, 1e8))
                start = mean + np.sqrt(variance) * rng.standard_normal(shape)
            first.append(np.stack([start, np.full(shape, 1e-3 * np.mean(start**2))]))
        zero = np.zeros(columns)
        return _State(*first, zero, *first, zero, np.zeros((2, columns, rows)), zero, np.inf)

    def _evaluate(self, incoming: Messages, old: _State, step: float) -> _State:
        q = old.left + step * (old.left_target - old.left)
        r = old.right + step * (old.right_target - old.right)
        multiplier = old.multiplier + step * (old.multiplier_target - old.multiplier)
        left, left_cost = _belief(incoming["left"], q)
        right, right_cost = _belief(incoming["right"], r)
        columns, rows = self._y.shape
        shares = min(16, -(-columns // 128))
        to_left, to_right = np.empty((shares, 3, *q.shape[1:])), np.empty((3, *r.shape[1:]))
        u, row_sums, costs = np.empty_like(old.u), np.empty((shares, 3, rows)), np.empty(columns)
        run_shared(
            sweep,
            shares,
            self._y,
            self._gaps,
            read_only(self.noise_variance),
            left,
            right,
            old.u,
            step,
            u,
            to_left,
            to_right,
            row_sums,
            costs,
            cost=self._y.size * len(q[0]) / shares,
        )
        cost, multiplier_target = left_cost + right_cost + costs.sum(), multiplier
        if self.column_sum is not None:
            gap = self.column_sum - right[0].sum(axis=0)
            vu = 1.0 / (right[1].sum(axis=0) + 1.0 / (to_right[1].mean(axis=0) + 1e-12))
            multiplier_target = multiplier + gap * vu
            to_right[0] += multiplier_target
            to_right[1] += vu
            cost += np.sum(gap * (multiplier + 0.5 * gap * vu))
        return _State(
            q,
            r,
            multiplier,
            _message(left[0], to_left.sum(axis=0)),
            _message(right[0], to_right),
            multiplier_target,
            u,
            row_sums.sum(axis=0),
            float(cost),
        )


def _belief(prior: Prior, message: Array) -> tuple[Array, float]:
    r, vr = message
    mean, variance, evidence = prior.posterior(r, vr)
    divergence = -0.5 * (((mean - r) ** 2 + variance) / vr + np.log(2 * np.pi * vr)) - evidence
    return np.stack([mean, variance]), float(divergence.sum())


def _message(mean: Array, sums: Array) -> Array:
    pull, precision, shrink = sums
    variance = 1.0 / (precision + 1e-12)
    return np.stack([mean * np.maximum(1.0 - variance * shrink, 0.0) + variance * pull, variance])
