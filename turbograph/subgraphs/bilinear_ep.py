"""A bilinear solver for few, strongly correlated components."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from turbograph.core.subgraph import Messages
from turbograph.distributions.evidence import log_overlap, total
from turbograph.distributions.messages import Gaussian, Prior
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array
from turbograph.foundation.signatures import lists_parameters
from turbograph.subgraphs.solving.bilinear import Bilinear
from turbograph.subgraphs.solving.entrywise import EntrywiseEP
from turbograph.subgraphs.solving.output import OpenBilinear
from turbograph.subgraphs.solving.remix import (
    NewtonSteps,
    better_facets,
    double_counting,
    free_components,
    with_known,
)
from turbograph.subgraphs.solving.sites import Sites, outer, pack, unpack

LEAST_NOISE = 1e-11
"""Relative to the power of the observations. Below this, sums of squares cancel to nothing."""
_FIRST_SWEEPS = 8
_FACET_SEARCHES = 3


class Sums(NamedTuple):
    """All that the left factor and the noise learn from the columns."""

    cross: Array
    """(component, row): the sum of E[a] y."""
    second: Array
    """(packed, row): the sum of E[a a^T] where the row was observed. One column if that is all."""


class BilinearEP(OpenBilinear):
    """Factor a matrix by expectation propagation, with the correlation between components exact.

    ::

        output = left.T @ right,    observations = output + N(0, noise_variance)

    Given one factor, each column of the other has a Gaussian likelihood with a full covariance,
    which expectation propagation joins to the prior. That suits few, strongly correlated
    components, such as spectra. Sparse priors make many local optima at low noise, so the noise
    starts at the residual of the first guess and cools. Each call goes on from the last.

    The ports `left`, (component, row), and `right`, (component, column), receive any prior. Without
    observations the port `output`, (row, column), receives any likelihood. All send Gaussians.

    Parameters
    ----------
    observations : array_like, shape (row, column), optional
        NaN is missing.
    rank : int
        The number of components. It must be given.
    column_sum : float, optional
        If given, every column of `right` adds up to exactly this.
    left_start, right_start : array_like, shape (component, row) and (component, column), optional
        First guesses at the factors.
    seed : int
        Of the random start of a factor that has no guess.
    anchored : array_like of bool, shape (component,)
        Within its own span `left` takes Newton steps. The components flagged here keep their place
        in it instead. This needs observations.
    noise_variance : array_like, optional
        One value, or one for each row. It is learned, from a signal-to-noise ratio of 10 dB.
    sweeps : int
        The updates of the Gaussians that stand in for the priors, in one call.
    step : float
        The damping of those updates. 1 is undamped.
    cooling : float
        The noise variance falls by at most this factor in one iteration.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components.

    Notes
    -----
    A likelihood at `output` is tempered at first. A prior that is learned for each component may
    switch a weak one off meanwhile, so `tie` it, or hold it in a first phase.

    References
    ----------
    Minka, "Expectation propagation for approximate Bayesian inference", Proc. UAI, 2001.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> matrix = random.normal(size=(20, 2)) @ random.normal(size=(2, 30))
    >>> solver = BilinearEP(matrix, rank=2, noise_variance=0.01)
    >>> priors = {port: Gaussian(mean=np.zeros(solver.shape(port))) for port in ("left", "right")}
    >>> for _ in range(40):
    ...     sent = solver.infer(priors)
    >>> left, right = ((priors[port] * sent[port]).mean for port in priors)
    >>> np.allclose(left.T @ right, matrix, atol=0.1)
    True
    """

    class Parameters(Bilinear.Parameters):
        sweeps: int = Field(2, ge=1)
        step: float = Field(0.7, gt=0, le=1)
        cooling: float = Field(0.8, ge=0, lt=1)

    @lists_parameters
    def __init__(
        self,
        observations: ArrayLike | None = None,
        rank: int | None = None,
        column_sum: float | None = None,
        left_start: ArrayLike | None = None,
        right_start: ArrayLike | None = None,
        seed: int = 0,
        *,
        anchored: ArrayLike = False,
        noise_variance: ArrayLike | None = None,
        sweeps: int = 2,
        step: float = 0.7,
        cooling: float = 0.8,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(
            observations, rank, column_sum, left_start, right_start, seed, **parameters
        )
        self._entrywise: EntrywiseEP | None = None
        if not self.direct:
            if np.any(anchored):
                raise ConfigError(
                    "anchored needs observations; pin components by their prior instead"
                )
            return
        self._rng = np.random.default_rng(self.seed)
        left, right = self.left_start, self.right_start
        if left is not None and right is not None and noise_variance is None:
            self.parameters = self.parameters.replace(noise_variance=self._misfit(left, right))
        if left is None:
            size = np.sqrt(self.power / self.sizes["component"])
            left = size * self._rng.normal(size=self.shape("left"))
        if right is None:
            right = self._rng.normal(size=self.shape("right"))
        self.left, self.right = Sites(left), Sites(right, self.column_sum)
        self._point = left
        """The S on which the next pass over the columns is based."""
        self._anchored = np.broadcast_to(np.asarray(anchored, dtype=bool), len(left))
        self._gaps: Any = None
        if self.missing is not None:
            from scipy.sparse import csr_array

            self._gaps = csr_array(self.missing, dtype=np.float64)
        self._newton, self._last_move = NewtonSteps(), np.zeros_like(left)
        self._residual = self.noise_variance * self.row_count
        self._sent: dict[str, Gaussian] = {}
        self._fresh, self._cooling, self._searches = True, False, _FACET_SEARCHES

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        sweeps, step = self.parameters.sweeps, self.parameters.step
        if self._likelihood(incoming) is not None:
            if self._entrywise is None:
                left, right = self._first_beliefs(incoming)
                self._entrywise = EntrywiseEP(left, right, self.column_sum, step)
            return self._entrywise.infer(incoming, sweeps, step, self.parameters.cooling)
        self._point = with_known(self._point, incoming["left"])
        right_sweeps = max(sweeps, _FIRST_SWEEPS) if self._fresh else sweeps
        self.right.refine(*self._right_likelihood(), incoming["right"], right_sweeps, step)
        self._fresh = False
        sums, weight = self._sums(), 1.0 / self.noise_variance
        self.left.refine(sums.second * weight, sums.cross * weight, incoming["left"], sweeps, step)
        self._residual = self._residual_energy(sums)
        self._advance(sums, self._free(incoming["left"], sums))
        self._sent = {"left": self.left.cavity, "right": self.right.cavity}
        self._fit = sums, self.noise_variance
        return self._sent

    def log_partition(self, incoming: Messages) -> float | None:
        """EP for each factor, with the other one's uncertainty taken as independent of it."""
        if self._fresh if self.direct else self._entrywise is None:
            BilinearEP.infer(self, incoming)
        if self._entrywise is not None:
            return self._entrywise.log_partition(incoming)
        sums, noise = self._fit
        s, a = self.left.mean, self.right.mean
        second = outer(a).sum(axis=1, keepdims=True)
        if self._gaps is not None:
            second = second - outer(a) @ self._gaps.T
        fitted = np.einsum("im,ijm,jm->m", s, unpack(second), s)
        error = self.row_energy - 2.0 * (s * sums.cross).sum(axis=0) + fitted
        likelihood = -0.5 * (error / noise + self.row_count * np.log(2.0 * np.pi * noise)).sum()
        overlaps = (log_overlap(incoming[port], sent) for port, sent in self._sent.items())
        return total(likelihood, self.left.log_scale(), self.right.log_scale(), *overlaps)

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        if not self.direct:
            return {}
        # Two typical entries added to each row keep a short one from fitting itself to no noise.
        typical = np.median(self._residual / np.maximum(self.row_count, 1.0))
        fitted = (self._residual + 2.0 * typical) / (self.row_count + 2.0)
        fitted = np.maximum(fitted, LEAST_NOISE * self.power)
        keeping_up = self._newton.length < 0.5
        floor = self.noise_variance * (self.parameters.cooling if keeping_up else 1.0)
        self._cooling = "noise_variance" not in self.hold and bool((fitted < 0.9 * floor).any())
        if self._searches and self.ready_to_stop():
            self._search_facets(incoming)
        return {"noise_variance": np.maximum(fitted, floor)}

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        return self._product(given, random)

    def ready_to_stop(self) -> bool:
        if not self.direct:
            return self._entrywise is not None and self._entrywise.cooled
        return not (self._fresh or self._cooling) and self._newton.settled

    def diagnostics(self) -> Mapping[str, float]:
        if not self.direct:
            return {}
        return {
            "residual": np.sqrt(self._residual.sum() / self.row_energy.sum()),
            "noise_variance": self.noise_variance.mean(),
        }

    def _right_likelihood(self) -> tuple[Array, Array]:
        """The packed precision and the linear term of each column, given S."""
        weighted = self._point / self.noise_variance
        precision = pack(weighted @ self._point.T)[:, None]
        if self._gaps is not None:
            precision = precision - (outer(self._point) / self.noise_variance) @ self._gaps
        return precision, weighted @ self.observations

    def _sums(self) -> Sums:
        moments = self.right.second_moment()
        second = moments.sum(axis=1, keepdims=True)
        if self._gaps is not None:
            second = second - moments @ self._gaps.T
        return Sums(self.right.mean @ self.observations.T, second)

    def _residual_energy(self, sums: Sums) -> Array:
        """For each row, the sum of E[(y - s . a)**2]."""
        fitted = (unpack(self.left.second_moment()) * unpack(sums.second)).sum(axis=(0, 1))
        explained = 2.0 * (self.left.mean * sums.cross).sum(axis=0) - fitted
        return np.asarray(np.maximum(self.row_energy - explained, 0.0))

    def _free(self, prior: Prior, sums: Sums) -> NDArray[np.bool_]:
        second = unpack(sums.second.mean(axis=1))
        return np.asarray(free_components(prior, second, self.sizes["column"]) & ~self._anchored)

    def _advance(self, sums: Sums, free: NDArray[np.bool_]) -> None:
        """Take EM's step out of the span of S, and Newton's within it."""
        before, self._point = self._point, self.left.mean.copy()
        deviation = np.sqrt(self.noise_variance)
        basis = np.linalg.svd(before / deviation, full_matrices=False)[2]
        into, out_of = (basis / deviation).T, basis * deviation
        placed = free | self._anchored
        self._point[placed] -= (self._point - before)[placed] @ into @ out_of
        if not free.any():
            return
        second = unpack(sums.second)
        gradient = (sums.cross - (second * before).sum(axis=1)) @ into
        if self.column_sum is not None:
            uncertainty = unpack(self.right.covariance.sum(axis=1))
            gradient -= double_counting(len(before)) * uncertainty @ before @ into
        information, previous = self._information(before @ into), self._last_move @ into
        move = self._newton.step(gradient, *information, previous, free, self.sizes["column"])
        self._last_move = move @ out_of
        self._point += self._last_move

    def _information(self, coordinates: Array) -> tuple[Array, Array]:
        """About S's whitened coordinates R: sum E[a a^T] (x) I, and sum m m^T (x) R^T Cov[a] R."""
        products = outer(self.right.mean)
        second = unpack(products.sum(axis=1) + self.right.covariance.sum(axis=1))
        complete = np.einsum("ik,pq->ipkq", second, np.eye(coordinates.shape[1]))
        spread = unpack(self.right.covariance @ products.T).transpose(2, 0, 1)
        return complete, unpack(coordinates.T @ spread @ coordinates).transpose(0, 2, 1, 3)

    def _search_facets(self, incoming: Messages) -> None:
        """Once settled, look for a distant S that explains many more exact zeros."""
        searches, self._searches = self._searches, 0
        if self.column_sum is None or self._gaps is not None:
            return
        unconstrained = Sites(self.right.mean, self.column_sum)
        unconstrained.refine(*self._right_likelihood(), Gaussian.flat(self.shape("right")), 0, 1.0)
        variance = unconstrained.cavity.variance[:, :1]
        free = self._free(incoming["left"], self._sums())
        mixing = better_facets(unconstrained.mean, variance, incoming["right"], free, self._rng)
        if mixing is not None:
            self._point = np.linalg.solve(mixing.T, self._point)
            self.right = Sites(mixing @ unconstrained.mean, self.column_sum)
            self._fresh, self._searches = True, searches - 1

    def _misfit(self, left: Array, right: Array) -> float:
        residual = self.observations - left.T @ right
        if self.missing is not None:
            residual[self.missing] = 0.0
        return max(float(np.sum(residual**2) / self.row_count.sum()), LEAST_NOISE * self.power)
