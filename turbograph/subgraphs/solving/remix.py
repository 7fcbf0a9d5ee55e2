"""Moves of the left factor within its own span, along which EM crawls.

The data fix left.T @ right far better than the N x N mixing between the two factors, which only
the priors decide. EM takes the right factor as known, so its steps there shrink with the noise.
"""

import numpy as np
from numpy.typing import NDArray

from turbograph.distributions.messages import Prior, is_gaussian
from turbograph.foundation.parameters import Array

_LEAST_CAUTION = 1e-3
_REACH = 1.0
"""The most that a step may add to EM's: the RMS move of a column, in noise deviations."""
_FACET_TRIALS = 60
_DECISIVE = 5.0
"""The gain in log-evidence for which a facet is moved."""


class NewtonSteps:
    """Newton's method from EM's quantities (Louis, 1982), with Levenberg-Marquardt caution.

    The curvature of the evidence is EM's `complete` information, less the `missing` information
    that the hidden factor would add. A caution of 1 gives EM's step, and 0 gives Newton's.
    """

    def __init__(self) -> None:
        self.caution = 0.03
        self.length = 0.0
        """Of the last step: the RMS move of a column, in noise deviations."""
        self.settled = True
        """Whether that step was small beside the statistical error of the estimate."""

    def step(
        self,
        gradient: Array,
        complete: Array,
        missing: Array,
        previous: Array,
        free: NDArray[np.bool_],
        columns: int,
    ) -> Array:
        """A (component, coordinate) move of the `free` components; the others stay.

        The informations have those two axes twice. `previous` is the last step: turning back on it
        is the sign of overshooting.
        """
        size = gradient[free].size
        complete, missing = (
            part[free][:, :, free].reshape(size, size) for part in (complete, missing)
        )
        complete = complete + np.diag(1e-9 * np.diag(complete) + 1e-14 * np.trace(complete))
        whitener = np.linalg.inv(np.linalg.cholesky(complete))
        fractions, directions = np.linalg.eigh(whitener @ missing @ whitener.T)
        directions = whitener.T @ directions
        fractions = np.clip(fractions, 0.0, 1.0)
        em = directions.T @ gradient[free].reshape(-1)

        def scaled(caution: float) -> Array:
            return np.asarray(em / (1.0 - (1.0 - caution) * fractions))

        before = directions.T @ (complete @ previous[free].reshape(-1))
        factor = 3.0 if scaled(self.caution) @ before < 0 else 0.7
        self.caution = caution = float(np.clip(self.caution * factor, _LEAST_CAUTION, 1.0))
        while caution < 1.0 and np.sum((scaled(caution) - em) ** 2) > _REACH**2 * columns:
            caution = min(1.0, 1.5 * caution)
        self.length = float(np.sqrt(np.sum(scaled(caution) ** 2) / columns))
        self.settled = is_small(columns * self.length**2, len(free), columns)
        move = np.zeros_like(gradient)
        move[free] = (directions @ scaled(caution)).reshape(-1, gradient.shape[1])
        return move


def double_counting(components: int) -> float:
    """How much to strengthen the pull towards a small simplex when columns have a fixed sum.

    Priors learned on N entries that have only N - 1 freedoms count one freedom twice. Spreading the
    left factor by k would then gain N log k from narrower priors, and lose only (N - 1) log k of
    volume, without end. The volume's part of the gradient is that of the posterior covariance.
    """
    return 1.0 / max(components - 1, 1)


def is_small(chi_square: float, components: int, columns: int) -> bool:
    """Whether a move is small beside the noise in a column, or beside its own statistical error."""
    return bool(chi_square < max(0.05**2 * columns, components**2 / 16.0))


def with_known(left: Array, prior: Prior) -> Array:
    """`left`, with the entries that the prior is certain of."""
    return np.where(prior.variance == 0.0, prior.mean, left) if is_gaussian(prior) else left


def free_components(prior: Prior, second: Array, columns: int) -> NDArray[np.bool_]:
    """Those that can take Newton steps: not known, and used by half a column or more."""
    used = np.diagonal(second) > 0.5 * np.trace(second) / columns
    return np.asarray(used & prior.variance.all(axis=1) if is_gaussian(prior) else used)


def better_facets(
    right: Array, variance: Array, prior: Prior, free: NDArray[np.bool_], rng: np.random.Generator
) -> Array | None:
    """A mixing R under which the prior finds R @ right much likelier, or None.

    Where a row of a sparse, non-negative factor is zero, the columns lie on a facet of their hull.
    Any facet holds N - 1 columns, so one that holds no more is probably the wrong one, and no
    small step leads to the right one. This tries others nearby. `variance` is the noise's.
    """
    n = len(right)
    mixing = np.eye(n)

    def evidence(candidate: Array) -> float:
        moved = prior.posterior(candidate @ right, np.broadcast_to(variance, right.shape))
        return float(moved.log_evidence.sum() + right.shape[1] * np.linalg.slogdet(candidate)[1])

    on_facet = np.sum(np.abs(right) < 2.0 * np.sqrt(variance), axis=1)
    doubtful = np.flatnonzero((on_facet <= n + 3) & (right > -6.0 * np.sqrt(variance)).all(axis=1))
    if not free.all() or not doubtful.size or right.shape[1] < 3 * n:
        return None
    from scipy.optimize import linprog

    best = evidence(mixing)
    for row in doubtful:
        near = right[:, np.argsort(right[row])[: 15 * n]].T
        bounds = [(1.0, 1.0) if other == row else (-1.0, 1.0) for other in range(n)]
        slack = np.full(len(near), np.sqrt(variance[row, 0]))
        for _ in range(_FACET_TRIALS):
            count = min(len(near), int(rng.integers(2 * n, 8 * n)))
            pull = rng.dirichlet(np.full(count, 2.0 * n / count**1.2)) @ near[:count]
            facet = linprog(pull, A_ub=-near, b_ub=slack, bounds=bounds).x
            if facet is not None:
                candidate = np.vstack([mixing[:row], facet, mixing[row + 1 :]])
                # Scale the rows so that every column keeps its sum.
                candidate *= np.linalg.lstsq(candidate.T, np.ones(n))[0][:, None]
                if (score := evidence(candidate)) > best + _DECISIVE:
                    best, mixing = score, candidate
                    break
    return None if np.array_equal(mixing, np.eye(n)) else mixing
