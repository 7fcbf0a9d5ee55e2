"""Binary variables that tend to agree with their neighbours."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field
from scipy.special import expit

from turbograph.compilation.compiled import read_only, run_shared
from turbograph.core.subgraph import Messages, Port, Subgraph, per_component
from turbograph.distributions.messages import Bernoulli, softplus_sum
from turbograph.foundation.parameters import Array, Real
from turbograph.foundation.signatures import lists_parameters
from turbograph.kernels.ising import bethe, neighbourhood_counts, propagate
from turbograph.subgraphs.solving.grids import adjacency, draw_labels, grid_edges, site_mask

_ALPHA_RANGE = (-5.0, 5.0)
_BETA_RANGE = (1e-3, 2.0)
"""Perfectly clean regions would send beta to infinity."""
_SITES_TO_LEARN_FROM = 4000


class Ising(Subgraph):
    """For each component, p(d) ~ exp(beta sum_edges d_s d_t - alpha sum_t d_t), with d = +-1.

    Larger beta gives larger regions, and larger alpha fewer sites that are on. Inference is loopy
    belief propagation, warm-started from the last call. Subclasses say what the edges are.
    """

    ports = (Port("support", receives=Bernoulli, sends=Bernoulli),)

    class Parameters(Subgraph.Parameters):
        alpha: Real = 0.4
        beta: Real = 0.4
        sweeps: int = Field(8, ge=1)

    def __init__(self, sites: int, edges: NDArray[np.intp], /, **parameters: Any) -> None:
        """`edges` is (edges, 2), and lists each pair of neighbouring sites once."""
        super().__init__(**parameters)
        self.sizes["sample"] = sites
        self._offsets, self._reverse = adjacency(sites, edges)
        self._edges = edges
        self._degree = int(np.diff(self._offsets).max(initial=0))
        self._inboxes = np.ones((0, len(self._reverse)))
        self._unseen = self._inboxes
        """The messages of the model alone, which give its normaliser."""
        self._drift = np.zeros(2)

    def infer(self, incoming: Messages) -> Mapping[str, Bernoulli]:
        alpha, beta, field = self._field(incoming)
        from_neighbours = self._propagate(field, np.exp(2.0 * beta[:, 0]))
        return {"support": Bernoulli(log_odds=from_neighbours - 2.0 * alpha)}

    def log_partition(self, incoming: Messages) -> float:
        """Bethe's approximation, with the messages and without. It is exact on a tree."""
        alpha, beta, field = self._field(incoming)
        theta, alone = np.exp(2.0 * beta[:, 0]), read_only(-2.0 * alpha, field.shape)
        if len(self._inboxes) != len(field):
            self._propagate(field, theta)
        if len(self._unseen) != len(field):
            self._unseen = np.ones_like(self._inboxes)
        self._sweep(alone, theta, self._unseen)
        given, unseen = np.empty((2, len(field)))
        cost = 20.0 * field.shape[1]
        for odds, inboxes, out in ((field, self._inboxes, given), (alone, self._unseen, unseen)):
            arguments = (self._offsets, self._reverse, odds, theta, inboxes, out)
            run_shared(bethe, len(field), *arguments, cost=cost)
        return float((given - unseen).sum() - softplus_sum(incoming["support"].log_odds))

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        """Raise the expected pseudo-likelihood: a logistic regression on the neighbours' sum."""
        alpha, beta, field = self._field(incoming)
        # At beta = 0 messages carry nothing from which to recover the neighbours' states.
        theta = np.exp(2.0 * np.where(np.abs(beta) < 1e-6, 1e-6, beta)[:, 0])
        if len(self._inboxes) != len(field) or (np.abs(beta) < 1e-6).any():
            self._propagate(field, theta)
        counts = np.zeros((len(field), 2, 2 * self._degree + 1))
        stride = _coprime_stride(field.shape[1])
        arguments = (self._offsets, stride, field, theta, self._inboxes, counts)
        run_shared(neighbourhood_counts, len(field), *arguments, cost=50 * field.shape[1] / stride)
        return self._regress(np.maximum(counts, 0.0), np.hstack([alpha, beta]))

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        _, beta, field = self._field({"support": Bernoulli.flat(self.shape("support"))})
        rows = [
            draw_labels(self._edges, np.outer(odds, [0.0, 1.0]), 2.0 * coupling, random)[:, 1]
            for odds, coupling in zip(field, beta[:, 0], strict=True)
        ]
        return {"support": np.array(rows, dtype=int)}

    def ready_to_stop(self) -> bool:
        """Not while on the way to a much stronger or weaker coupling, which may yet flip sites."""
        return bool(np.abs(self._drift).max() < 0.02)

    def _field(self, incoming: Messages) -> tuple[Array, Array, Array]:
        log_odds = incoming["support"].log_odds
        alpha = per_component("alpha", self.parameters.alpha, len(log_odds))
        beta = per_component("beta", self.parameters.beta, len(log_odds))
        return alpha, beta, read_only(log_odds - 2.0 * alpha)

    def _propagate(self, field: Array, theta: Array) -> Array:
        if len(self._inboxes) != len(field):
            self._inboxes = np.ones((len(field), len(self._reverse)))
        return self._sweep(field, theta, self._inboxes)

    def _sweep(self, field: Array, theta: Array, inboxes: Array) -> Array:
        out, sweeps = np.empty(field.shape), self.parameters.sweeps
        arguments = (self._offsets, self._reverse, field, theta, sweeps, inboxes, out)
        run_shared(propagate, len(field), *arguments, cost=10 * sweeps * field.shape[1])
        return out

    def _regress(self, counts: Array, estimate: Array) -> dict[str, Array]:
        """Short Newton steps on log-odds(on | s) = 2 (beta s - alpha)."""
        sums = np.arange(-self._degree, self._degree + 1.0)
        features = 2.0 * np.stack([-np.ones_like(sums), sums])
        learned = np.array(["alpha" not in self.hold, "beta" not in self.hold])
        lower, upper = np.transpose([_ALPHA_RANGE, _BETA_RANGE])
        total, before = counts.sum(axis=1), estimate
        for _ in range(4):
            on = expit(estimate @ features)
            gradient = (counts[:, 1] - total * on) @ features.T
            pinned = np.where(gradient > 0, estimate >= upper, estimate <= lower)
            free = features * (learned & ~pinned)[..., None]
            curvature = (free * (total * on * (1.0 - on))[:, None]) @ free.transpose(0, 2, 1)
            pull = (gradient * (learned & ~pinned))[..., None]
            move = np.linalg.solve(curvature + np.eye(2), pull)[..., 0]
            move /= np.maximum(1.0, np.abs(move).max(axis=1, keepdims=True) / 0.1)
            estimate = np.where(learned, np.clip(estimate + move, lower, upper), estimate)
        self._drift = 0.7 * self._drift + 0.3 * (estimate - before)
        return {"alpha": estimate[:, :1], "beta": estimate[:, 1:]}


class IsingMRF(Ising):
    """Binary variables on a grid, which tend to agree with their neighbours along each axis.

    ::

        p(d) ~ exp(beta sum_edges d_s d_t - alpha sum_t d_t),    d = 1 if on, and -1 if off

    The port `support`, (component, sample), receives and sends a `Bernoulli`. Inference is loopy
    belief propagation, which goes on from the last call. Learning is by pseudo-likelihood.

    Parameters
    ----------
    grid : tuple of int or array_like of bool
        A shape, or a mask whose true entries, row by row, are the samples.
    alpha, beta : array_like
        One value, or one for each component. Learned. A larger `alpha` gives fewer sites that are
        on, and a larger `beta` larger regions.
    sweeps : int
        Of all the sites, in each call.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components.

    References
    ----------
    Besag, "Statistical analysis of non-lattice data", The Statistician 24(3), 1975.

    Examples
    --------
    >>> odds = np.full((1, 9), 20.0)
    >>> odds[0, 4] = 0.0  # All are on but the centre, which is not seen.
    >>> sent = IsingMRF((3, 3), alpha=0.0, beta=0.5).infer({"support": Bernoulli(log_odds=odds)})
    >>> print(sent["support"].log_odds[0, 4].round(3))  # 2 beta from each neighbour.
    4.0
    """

    @lists_parameters
    def __init__(
        self,
        grid: ArrayLike,
        *,
        alpha: ArrayLike = 0.4,
        beta: ArrayLike = 0.4,
        sweeps: int = 8,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        mask = site_mask(grid)
        super().__init__(int(mask.sum()), grid_edges(mask), **parameters)


def _coprime_stride(sites: int) -> int:
    """A step that samples enough sites, and does not fall into step with a grid's rows."""
    stride = max(1, sites // _SITES_TO_LEARN_FROM)
    while np.gcd(stride, sites) > 1:
        stride += 1
    return stride
