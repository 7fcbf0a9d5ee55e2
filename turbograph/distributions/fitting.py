"""Learning for a prior that gives no update of its own: a scoring step on the evidence."""

from collections.abc import Callable, Collection
from typing import TypeVar

import numpy as np
from scipy.special import expit, logit

from turbograph.distributions.density import Density
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array, Interval, interval_of

SomePrior = TypeVar("SomePrior", bound=Density)

_MOST_VALUES = 64
"""In one field of one component. Each costs an evaluation of the posterior."""
_LEAST_GAIN = 1e-9
"""In log-evidence for each sample. Less than this could be the error of quadrature."""
_LONGEST_MOVE = 1.0
"""Of a bounded parameter in one step, as a logarithm or a logit."""
_FAR = 0.3
"""The share of the samples' pull that is common to all of them, beyond which a fit is poor."""
_JOINT_SAMPLES = 256
_LIMIT = 30.0
"""The largest logit, and a tenth of the largest logarithm."""


def raise_evidence(
    prior: SomePrior, held: Collection[str], mean: Array, variance: Array, weights: Array | None
) -> SomePrior:
    """Move the Real, Positive and Probability fields that are not held, for each component.

    The direction is Berndt, Hall, Hall and Hausman's: the gradient, scaled by the sum of outer
    products of each sample's gradient. A component moves only if its evidence rises.
    """
    shape = np.broadcast_shapes(np.shape(mean), np.shape(variance))
    weights = np.atleast_2d(np.broadcast_to(1.0 if weights is None else weights, shape))
    space = _Coordinates(prior, held, len(weights))
    if not space.fields:
        return prior
    shares = weights / (weights.sum(axis=1, keepdims=True) + 1e-300)
    before = prior.posterior(mean, variance).log_evidence

    def gains(move: Array) -> Array:
        with np.errstate(all="ignore"):
            after = space.moved(prior, move).posterior(mean, variance).log_evidence
            return np.where(shares > 0.0, after - before, 0.0)

    scores = np.stack([_score(gains, space, k, shares) for k in range(len(space.bounded))], axis=1)
    size = np.sqrt(np.einsum("ckt,ckt,ct->ck", scores, scores, shares)) + 1e-150
    scores /= size[..., None]
    information = np.einsum("ckt,clt,ct->ckl", scores, scores, shares)
    information += 1e-6 * np.eye(len(space.bounded))
    gradient = np.einsum("ckt,ct->ck", scores, shares)
    direction = np.linalg.solve(information, gradient[..., None])[..., 0]
    longest = np.where(space.bounded, _LONGEST_MOVE, np.inf)

    def along(direction: Array) -> tuple[Array, Array]:
        slope = (direction * gradient).sum(axis=1)
        return _search(lambda move: (gains(move) * shares).sum(1), direction / size, slope, longest)

    move, gain = along(direction)
    # Far from the optimum all samples pull one way, and their outer products mislead.
    if (far := (direction * gradient).sum(axis=1) > _FAR).any():
        plain, plain_gain = along(gradient * far[:, None])
        move = np.where((plain_gain > gain)[:, None], plain, move)
    return space.moved(prior, move) if move.any() else prior


def raise_joint_evidence(
    prior: SomePrior, held: Collection[str], mean: Array, variance: Array, weights: Array | None
) -> SomePrior:
    """`raise_evidence` for a prior whose components depend on each other, so all move as one."""
    from scipy.optimize import minimize

    mean, variance, weights = np.broadcast_arrays(
        mean, variance, 1.0 if weights is None else weights
    )
    some = np.s_[:, :: -(-mean.shape[1] // _JOINT_SAMPLES)]
    space = _Coordinates(prior, held, len(mean))
    shares = weights[some] / (weights[some].sum() + 1e-300)
    if not space.fields:
        return prior

    def loss(move: Array) -> float:
        moved = space.moved(prior, move.reshape(space.start.shape))
        return -float(np.sum(shares * moved.posterior(mean[some], variance[some]).log_evidence))

    bounds = [(-_LONGEST_MOVE, _LONGEST_MOVE)] * space.start.size
    found = minimize(
        loss, np.zeros(len(bounds)), bounds=bounds, options={"maxiter": 2, "eps": 1e-5}
    )
    return space.moved(prior, found.x.reshape(space.start.shape))


def _score(gains: Callable[[Array], Array], space: "_Coordinates", k: int, shares: Array) -> Array:
    """Each sample's derivative along a coordinate, by a difference that is small but not noise."""
    move = np.zeros_like(space.start)
    move[:, k] = 1e-5 * (1.0 if space.bounded[k] else 1e-2 + np.abs(space.start[:, k]))
    for attempt in range(3):
        change = np.nan_to_num(gains(move), posinf=0.0, neginf=0.0)
        typical = (np.abs(change) * shares).sum(axis=1)
        poor = (typical < 1e-7) | (typical > 1e-3)
        if space.bounded[k] or attempt == 2 or not poor.any():
            break
        move[poor, k] *= np.clip(1e-5 / (typical[poor] + 1e-300), 1e-4, 1e3)
    return np.where((typical > 1e-12)[:, None], change / move[:, k : k + 1], 0.0)


def _search(
    gain_at: Callable[[Array], Array], direction: Array, slope: Array, longest: Array
) -> tuple[Array, Array]:
    """Each component's best move, and its gain: shorter until it gains, longer while it pays."""
    best, best_gain = np.zeros_like(direction), np.full_like(slope, _LEAST_GAIN)
    length, searching = np.ones_like(slope), slope > _LEAST_GAIN
    for _ in range(20):
        if not searching.any():
            break
        move = np.clip(direction * (length * searching)[:, None], -longest, longest)
        gain = gain_at(move)
        better = searching & (gain > best_gain)
        best, best_gain = np.where(better[:, None], move, best), np.where(better, gain, best_gain)
        longer = better & (length >= 1.0) & ((gain > 0.75 * slope * length) | (slope > _FAR))
        shorter = searching & ~best.any(axis=1) & (slope * length > 4.0 * _LEAST_GAIN)
        shorter &= length > 1e-5
        length = np.where(longer, 4.0 * length, length / 4.0)
        searching = longer | shorter
    return best, best_gain


class _Coordinates:
    """The free fields of a prior, as unbounded numbers in a (component, coordinate) array."""

    def __init__(self, prior: Density, held: Collection[str], components: int) -> None:
        self.fields: list[tuple[str, Interval, slice]] = []
        self.start = np.empty((components, 0))
        self.bounded = np.empty(0, dtype=bool)
        for name, value in prior:
            interval = interval_of(type(prior), name)
            if interval is None or value is None or name in held:
                continue
            rows = np.atleast_2d(value)
            if rows.ndim > 2 or len(rows) not in (1, components) or rows.shape[1] > _MOST_VALUES:
                raise ConfigError(
                    f"{type(prior).__name__}.{name} has shape {value.shape}, which cannot be "
                    f"learned for {components} components; hold it, or define learn"
                )
            first, count = len(self.bounded), rows.shape[1]
            self.fields.append((name, interval, slice(first, first + count)))
            free = np.broadcast_to(_unbound(rows, interval), (components, count))
            self.start = np.hstack([self.start, free])
            self.bounded = np.append(self.bounded, [interval != Interval()] * count)

    def moved(self, prior: SomePrior, move: Array) -> SomePrior:
        changes = {}
        for name, interval, place in self.fields:
            old = getattr(prior, name)
            new = _bound((self.start + move)[:, place], interval)
            new = np.where(move[:, place] == 0.0, old, new)
            changes[name] = new.reshape(old.shape) if len(new) == 1 else new
        return prior.replace(**changes)


def _unbound(values: Array, interval: Interval) -> Array:
    lower, upper = interval.lower, interval.upper
    if np.isfinite(lower) and np.isfinite(upper):
        return np.asarray(logit((values - lower) / (upper - lower)))
    if np.isfinite(lower) or np.isfinite(upper):
        return np.log(np.minimum(values - lower, upper - values))
    return values


def _bound(free: Array, interval: Interval) -> Array:
    lower, upper = interval.lower, interval.upper
    if np.isfinite(lower) and np.isfinite(upper):
        free = lower + (upper - lower) * expit(np.clip(free, -_LIMIT, _LIMIT))
    elif np.isfinite(lower) or np.isfinite(upper):
        distance = np.exp(np.clip(free, -10.0 * _LIMIT, 10.0 * _LIMIT))
        free = lower + distance if np.isfinite(lower) else upper - distance
    return np.clip(free, np.nextafter(lower, upper), np.nextafter(upper, lower))
