"""A linear Gaussian model with a vector state."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from turbograph.core.subgraph import Messages, Port, Subgraph
from turbograph.distributions.messages import FLAT_VARIANCE, Gaussian
from turbograph.foundation.parameters import Array, Real
from turbograph.foundation.signatures import lists_parameters

_LEAST_VARIANCE = 1e-14
"""Of a message, relative to the prediction's. Two certainties would leave nothing to invert."""


class _Smoothed(NamedTuple):
    """Time is the first axis of each array."""

    extrinsic: Gaussian
    mean: Array
    covariance: Array
    lagged: Array
    """Cov(x[t + 1], x[t])."""
    log_partition: float


class StateSpace(Subgraph):
    """A vector that evolves linearly in Gaussian noise. Inference is exact: Kalman smoothing.

    ::

        x[0] ~ N(mean, covariance)
        x[t] = transition @ x[t - 1] + N(0, innovation)

    The port `values`, (state, time), receives and sends a `Gaussian`. To observe only some of the
    state, wire it to a `GaussianChannel` whose other rows are NaN. EM learns all four parameters.
    One sequence says little of `mean` and `covariance`, so they are usually held.

    Parameters
    ----------
    transition : array_like, shape (state, state)
    innovation : array_like, shape (state, state)
        A covariance, which may be singular.
    mean : array_like, shape (state,)
    covariance : array_like, shape (state, state)
        Of the first step. It may be singular.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components.

    Notes
    -----
    A number stands for that multiple of the identity, or for that mean in every component.

    References
    ----------
    Shumway and Stoffer, "An approach to time series smoothing and forecasting using the EM
    algorithm", J. Time Ser. Anal. 3(4), 1982. de Jong, "Smoothing and interpolation with the
    state-space model", J. Am. Stat. Assoc. 84(408), 1989.

    Examples
    --------
    >>> motion = StateSpace(transition=[[1, 1], [0, 1]], innovation=0, covariance=1e4)
    >>> places = Gaussian(mean=[[0, 2, 4], [0, 0, 0]], variance=[[1e-4], [np.inf]])
    >>> print(motion.infer({"values": places})["values"].mean[1].round(3))  # The unseen speed.
    [2. 2. 2.]
    """

    ports = (Port("values", receives=Gaussian, sends=Gaussian, axes=("state", "time")),)

    class Parameters(Subgraph.Parameters):
        transition: Real = 1.0
        innovation: Real = 1.0
        mean: Real = 0.0
        covariance: Real = 1.0

        @model_validator(mode="after")
        def _agree(self) -> Self:
            states = self.states()
            for name in ("transition", "innovation", "covariance"):
                matrix = getattr(self, name)
                if matrix.shape not in ((), (states, states)):
                    raise ValueError(f"{name} must be a number or {states} x {states}")
                if name != "transition" and not _is_covariance(np.atleast_2d(matrix)):
                    raise ValueError(f"{name} must be symmetric, with no negative eigenvalue")
            if self.mean.ndim and self.mean.size != states:
                raise ValueError(f"mean must be a number or a list of {states}")
            return self

        def states(self) -> int | None:
            """The size of the state, unless every parameter is a number."""
            arrays = self.transition, self.innovation, self.covariance, self.mean
            return next((len(array) for array in arrays if array.ndim), None)

    @lists_parameters
    def __init__(
        self,
        *,
        transition: ArrayLike = 1.0,
        innovation: ArrayLike = 1.0,
        mean: ArrayLike = 0.0,
        covariance: ArrayLike = 1.0,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        if states := self.parameters.states():
            self.sizes["state"] = states
        self._last: tuple[Gaussian, Any, _Smoothed] | None = None

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        return {"values": self._smoothed(incoming["values"]).extrinsic}

    def log_partition(self, incoming: Messages) -> float:
        return self._smoothed(incoming["values"]).log_partition

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        """EM: regress each state on the one before it."""
        if self.hold >= {"transition", "innovation", "mean", "covariance"}:
            return {}
        _, x, covariance, lagged, _ = self._smoothed(incoming["values"])
        transition, _, mean, _ = self._matrices(x.shape[1])
        mean = mean if "mean" in self.hold else x[0]
        learned = {"mean": mean, "covariance": covariance[0] + np.outer(x[0] - mean, x[0] - mean)}
        if len(x) > 1:
            past, now, both = covariance[:-1].sum(0), covariance[1:].sum(0), lagged.sum(0)
            if "transition" not in self.hold:
                second, cross = past + x[:-1].T @ x[:-1], both + x[1:].T @ x[:-1]
                # As a change, so that a direction which the state never takes keeps its column.
                change = np.linalg.lstsq(second, (cross - transition @ second).T)[0].T
                learned["transition"] = transition = transition + change
            miss = x[1:] - x[:-1] @ transition.T
            doubt = (
                now - transition @ both.T - both @ transition.T + transition @ past @ transition.T
            )
            learned["innovation"] = (miss.T @ miss + doubt) / len(miss)
        for name in learned.keys() & {"innovation", "covariance"}:
            root = _root(learned[name])
            learned[name] = root @ root.T
        return learned

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        noise = random.standard_normal(self.shape("values")).T
        transition, innovation, mean, covariance = self._matrices(noise.shape[1])
        states = [mean + _root(covariance) @ noise[0]]
        for kick in noise[1:] @ _root(innovation).T:
            states.append(transition @ states[-1] + kick)
        return {"values": np.transpose(states)}

    def _matrices(self, states: int) -> tuple[Array, Array, Array, Array]:
        own = self.parameters
        transition, innovation, covariance = (
            x if x.ndim else x * np.eye(states)
            for x in (own.transition, own.innovation, own.covariance)
        )
        return transition, innovation, np.broadcast_to(own.mean.ravel(), states), covariance

    def _smoothed(self, seen: Gaussian) -> _Smoothed:
        if self._last is None or self._last[0] is not seen or self._last[1] is not self.parameters:
            found = _smooth(seen.mean.T, seen.variance.T, *self._matrices(len(seen.mean)))
            self._last = seen, self.parameters, found
        return self._last[2]


def _smooth(y: Array, noise: Array, f: Array, q: Array, mean: Array, p: Array) -> _Smoothed:
    """Kalman's filter, and then de Jong's backward pass, which inverts nothing more."""
    (times, states), identity = y.shape, np.eye(y.shape[1])
    predicted, filtered, inverse, gain = np.empty((4, times, states, states))
    (misses, x), noise, evidence = np.empty((2, times, states)), noise.copy(), 0.0
    for t in range(times):
        noise[t] = np.maximum(noise[t], _LEAST_VARIANCE * np.diag(p) + 1e-100)
        # Scaled to a unit diagonal, flat and precise messages can share one matrix.
        scale = np.sqrt(np.diag(p) + noise[t])
        scaled = (p + np.diag(noise[t])) / np.outer(scale, scale)
        inverse[t] = np.linalg.inv(scaled) / np.outer(scale, scale)
        evidence += np.linalg.slogdet(scaled)[1] + 2.0 * np.log(scale).sum()
        predicted[t], misses[t], gain[t] = p, y[t] - mean, p @ inverse[t]
        x[t], kept = mean + gain[t] @ misses[t], noise[t][:, None] * inverse[t]
        filtered[t] = kept @ p @ kept.T + (gain[t] * noise[t]) @ gain[t].T
        mean, p = f @ x[t], f @ filtered[t] @ f.T + q
    evidence += np.einsum("ti,tij,tj->", misses, inverse, misses) + y.size * np.log(2.0 * np.pi)

    pulls, precisions = np.empty((2, times, states))
    covariance, lagged = np.empty((2, times, states, states))
    r, n = np.zeros(states), np.zeros((states, states))
    """The gradient and the curvature of the later messages' log-evidence, in the next state."""
    for t in reversed(range(times)):
        ahead = f @ filtered[t]
        x[t] += ahead.T @ r
        covariance[t] = filtered[t] - ahead.T @ n @ ahead
        lagged[t] = (identity - predicted[min(t + 1, times - 1)] @ n) @ ahead
        passed, kept = f @ gain[t], f @ (noise[t][:, None] * inverse[t])
        pulls[t] = inverse[t] @ misses[t] - passed.T @ r
        precisions[t] = np.diag(inverse[t]) + np.sum(passed * (n @ passed), axis=0)
        r, n = inverse[t] @ misses[t] + kept.T @ r, inverse[t] + kept.T @ n @ kept

    # Leave each entry's own message out: by division if it is weak, and by deletion if it is not.
    variance = np.maximum(np.einsum("tii->ti", covariance), 0.0)
    weak = variance < 0.5 * noise
    divided = variance / np.where(weak, 1.0 - variance / noise, 1.0)
    spread = np.where(weak, divided, np.maximum(1.0 / precisions - noise, 0.0))
    centre = np.where(weak, x - divided * pulls, y - pulls / precisions)
    extrinsic = Gaussian(mean=centre.T, variance=np.minimum(spread.T, FLAT_VARIANCE))
    return _Smoothed(extrinsic, x, covariance, lagged[:-1], -0.5 * float(evidence))


def _is_covariance(matrix: Array) -> bool:
    slack = 1e-9 * np.abs(matrix).max()
    return bool(
        np.abs(matrix - matrix.T).max() <= slack and np.linalg.eigvalsh(matrix)[0] >= -slack
    )


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh((covariance + covariance.T) / 2.0)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)))
