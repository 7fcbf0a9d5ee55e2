"""One factor of a bilinear model given the other: many small, correlated Gaussians."""

import copy

import numpy as np

from turbograph.compilation.compiled import BLOCK, block_count, read_only, run_shared
from turbograph.distributions.messages import Gaussian, Prior, is_gaussian
from turbograph.foundation.parameters import Array
from turbograph.kernels.sites import log_determinants, match_moments, solve

_KNOWN = 1e8
"""A known value is a site this many times as precise as the likelihood."""


class Sites:
    """Expectation propagation for vectors x_t whose likelihood is a full Gaussian.

    A Gaussian site stands in for the prior on each entry. The *cavity* of an entry is its marginal
    without its own site. The prior times the cavity gives moments, and the site is set so that the
    marginal has them. Arrays are (component, problem); symmetric matrices are packed (see `pack`).
    """

    def __init__(
        self, guess: Array, total: float | None = None, reach: float | None = None
    ) -> None:
        """Start from weak sites at `guess`. With `total`, each vector adds up to exactly that.

        `reach` is the typical size of an entry. By default it is that of the guess.
        """
        n, problems = guess.shape
        self._total = np.array([] if total is None else [total])
        self._reach = reach or max(float(np.sqrt(np.mean(guess**2))), 1e-6)
        precision = np.full(guess.shape, self._reach**-2)
        self.sites = np.array([precision, precision * guess])
        """(precision, precision * mean) of each site."""
        self._marginals = np.array([guess, guess, 1.0 / precision])
        self.covariance = np.zeros((n * (n + 1) // 2, problems))

    @property
    def mean(self) -> Array:
        return np.asarray(self._marginals[0])

    @property
    def cavity(self) -> Gaussian:
        """The extrinsic message: all but the prior on that entry."""
        return Gaussian(mean=self._marginals[1], variance=self._marginals[2])

    def second_moment(self) -> Array:
        """E[x_i x_j] for each problem, packed."""
        return outer(self.mean) + self.covariance

    def refine(
        self, precision: Array, linear: Array, prior: Prior, sweeps: int, step: float
    ) -> None:
        """Fit the sites, given the likelihood exp(linear . x - x . precision x / 2)."""
        if self._total.size:
            # The constraint may be all that fixes one direction. On it, this adds a constant.
            stiffness = precision[diagonal(len(linear))].mean(axis=0)
            precision, linear = precision + stiffness, linear + stiffness * self._total
        likelihood = read_only(precision), read_only(linear)
        if is_gaussian(prior):
            limit = _KNOWN * (precision[diagonal(len(linear))] + 1.0)
            self.sites[0] = 1.0 / np.maximum(prior.variance, 1.0 / limit)
            self.sites[1] = self.sites[0] * prior.mean
            sweeps = 0
        self._solve(*likelihood)
        for _ in range(sweeps):
            mean, variance, _ = prior.posterior(self._marginals[1], self._marginals[2])
            moments = read_only(mean), read_only(variance)
            match_moments(self._marginals, *moments, step, self._reach, self.sites)
            self._solve(*likelihood)

    def log_scale(self) -> float:
        """log C, less the log-likelihood at the mean, where the likelihood is C times the cavities.

        EP's evidence is then that log-likelihood, plus this, plus the overlap of prior and cavity.
        """
        (n, problems), (mean, r, v) = self.mean.shape, self._marginals
        free = n - self._total.size
        blocks = np.empty(block_count(problems))
        arguments = (read_only(self.covariance), free, blocks)
        run_shared(log_determinants, len(blocks), *arguments, cost=BLOCK * (n**3 / 20 + 4 * n))
        variance = v / (1.0 + self.sites[0] * v)
        terms = (mean - r) ** 2 / v + np.log(v / variance)
        return 0.5 * float(blocks.sum() + terms.sum() + free * problems * np.log(2.0 * np.pi))

    def copy(self) -> "Sites":
        """One that `refine` can change without changing this."""
        twin = copy.copy(self)
        twin.sites = self.sites.copy()
        twin._marginals, twin.covariance = self._marginals.copy(), np.empty_like(self.covariance)
        return twin

    def _solve(self, precision: Array, linear: Array) -> None:
        n, problems = linear.shape
        arguments = (precision, linear, self.sites, self._total, self._marginals, self.covariance)
        run_shared(solve, block_count(problems), *arguments, cost=BLOCK * (n**3 / 8 + 8 * n))


def pack(matrix: Array) -> Array:
    """The lower triangle of a symmetric (n, n, ...) array, row by row."""
    return np.asarray(matrix[np.tril_indices(len(matrix))])


def unpack(entries: Array) -> Array:
    n = int(np.sqrt(2 * len(entries)))
    high, low = np.maximum.outer(range(n), range(n)), np.minimum.outer(range(n), range(n))
    return np.asarray(entries[high * (high + 1) // 2 + low])


def diagonal(n: int) -> list[int]:
    """Where the diagonal lies among the packed entries."""
    return [i * (i + 3) // 2 for i in range(n)]


def row_sums(entries: Array) -> Array:
    """The sum of each row of packed matrices."""
    n = int(np.sqrt(2 * len(entries)))
    return np.asarray(unpack(np.eye(len(entries))).sum(axis=1).reshape(n, -1) @ entries)


def outer(vectors: Array) -> Array:
    """x x^T for each column x, packed."""
    return np.concatenate([vectors[i] * vectors[: i + 1] for i in range(len(vectors))])


def inner(one: Array, other: Array) -> Array:
    """The trace of the product of packed matrices, for each problem."""
    weights = np.full(len(one), 2.0)
    weights[diagonal(int(np.sqrt(2 * len(one))))] = 1.0
    return np.asarray(weights @ (one * other))
