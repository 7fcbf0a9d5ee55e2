"""Real variables that tend to agree with their neighbours."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from turbograph.compilation.compiled import read_only, run_shared
from turbograph.core.subgraph import Messages, Port, Subgraph, per_component
from turbograph.distributions.messages import FLAT_VARIANCE, Gaussian
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array, Positive, Probability
from turbograph.foundation.signatures import lists_parameters
from turbograph.kernels.gaussian_field import propagate, unbroken
from turbograph.subgraphs.solving.grids import grid_edges, site_mask

_LEAST_VARIANCE = 1e-12
_SMOOTHEST = 1e-3
"""The least variance that is learned, relative to that of the messages."""
_LEAST_JUMP = 30.0
"""In variances of a difference within a region. A smaller one takes steep slopes for breaks."""
_SECOND_STEP = {1: 1.0, 2: 0.4535}
"""On a line and on a lattice, what a second step adds to the variance of a difference over one."""


class _Pass(NamedTuple):
    seen: Gaussian
    parameters: Any
    sent: Gaussian


class GaussianMRF(Subgraph):
    """Real variables on a line or an image, which tend to be near their neighbours.

    ::

        values = field + N(0, scatter),    p(field) ~ prod_edges N(field_s - field_t; 0, variance)

    The level of the field has a flat prior. The port `values`, (component, sample), receives and
    sends a `Gaussian`. Inference is belief propagation, which goes on from the last call. Once it
    settles its means are exact, and on a line so are its variances.

    Parameters
    ----------
    grid : tuple of int or array_like of bool
        A shape, or a mask whose true entries, row by row, are the samples. It has one or two axes.
    variance : array_like
        One value, or one for each component. Learned.
    scatter : array_like, optional
        Likewise, if it is given. Otherwise there is none.
    breaks : float, optional
        The share of edges that join unlike regions, where all components break together. It is
        learned if given. Otherwise no edge breaks.
    jump : array_like
        What a broken edge adds to the variance of the difference across it. Learned with `breaks`.
    weight : float
        The power to which the outgoing message is raised: below 1 beside another prior on the same
        values.
    sweeps : int
        In each call. A sweep carries news one site along each axis.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components.

    References
    ----------
    Weiss and Freeman, "Correctness of belief propagation in Gaussian graphical models of arbitrary
    topology", Neural Comput. 13(10), 2001.

    Examples
    --------
    >>> heard = Gaussian(mean=[[1.0, 0.0, 3.0]], variance=0.01)
    >>> print(GaussianMRF([3]).infer({"values": heard})["values"].mean[0, 1].round(3))
    2.0
    """

    ports = (Port("values", receives=Gaussian, sends=Gaussian),)

    class Parameters(Subgraph.Parameters):
        variance: Positive = 1.0
        scatter: Positive | None = None
        breaks: Probability | None = None
        jump: Positive = 100.0
        weight: float = Field(1.0, gt=0, le=1)
        sweeps: int = Field(8, ge=1)

    @lists_parameters
    def __init__(
        self,
        grid: ArrayLike,
        *,
        variance: ArrayLike = 1.0,
        scatter: ArrayLike | None = None,
        breaks: ArrayLike | None = None,
        jump: ArrayLike = 100.0,
        weight: float = 1.0,
        sweeps: int = 8,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        mask = np.atleast_2d(site_mask(grid))
        if mask.ndim > 2:
            raise ConfigError(
                "GaussianMRF takes a line or an image; give a grid of one or two axes"
            )
        self._mask = mask
        padded = np.pad(mask, ((0, 1), (0, 1)))
        self._inside, self._steps = padded.ravel(), (padded.shape[1], 1)
        self._edges = np.stack([self._inside & np.roll(self._inside, -k) for k in self._steps])
        self._axes = max(int(self._edges.any(axis=1).sum()), 1)
        self.sizes["sample"] = int(mask.sum())
        self._inboxes = np.zeros((0, 4, 2, padded.size))
        self._last: _Pass | None = None

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        seen: Gaussian = incoming["values"]
        if not (
            self._last and self._last.seen is seen and self._last.parameters is self.parameters
        ):
            self._last = _Pass(seen, self.parameters, self._propagate(seen))
        return {"values": self._last.sent}

    def log_partition(self, incoming: Messages) -> float:
        """Bethe's approximation, exact on a line with no breaks. The level's prior is flat."""
        GaussianMRF.infer(self, incoming)
        seen, variance = self._on_grid(incoming["values"])
        n, inside = len(seen), self._inside
        joined, loose = self._joined(seen, variance), self._column("variance", n)
        variance = variance + self._column("scatter", n)
        precision, pull = self._inboxes.sum(axis=1).transpose(1, 0, 2) + np.stack(
            [1.0 / variance, seen / variance]
        )
        mean = pull / precision
        total = np.sum(np.log(variance * precision) + (mean - seen) ** 2 / variance, where=inside)
        for axis, step in enumerate(self._steps):
            here = precision - self._inboxes[:, 2 * axis + 1, 0]
            there = np.roll(precision - self._inboxes[:, 2 * axis, 0], -step, axis=1)
            pair = (loose * here * there + here + there) / (
                precision * np.roll(precision, -step, axis=1)
            )
            squares = (mean - np.roll(mean, -step, axis=1)) ** 2 / loose
            total += np.sum(joined[axis] * (np.log(2.0 * np.pi * pair) + squares))
        return -0.5 * float(total)

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        """Match the mean squares of differences over one step, and for the scatter over two."""
        if not self._edges.any():
            return {}
        mean, variance = self._on_grid(incoming["values"])
        joined = self._joined(mean, variance)
        usual = np.quantile(variance[:, self._inside], 0.75, axis=1)[:, None] * 2.0
        least = _SMOOTHEST * usual / 2.0

        def excess(weights: Array, lag: int = 1) -> Array:
            """The mean square of the differences, less that of the messages' errors."""
            sums = np.zeros((2, len(mean), 1))
            for chosen, step in zip(weights, self._steps, strict=True):
                errors = variance + np.roll(variance, -lag * step, axis=1)
                squares = (mean - np.roll(mean, -lag * step, axis=1)) ** 2
                # A difference with a far wider error than most would only add noise.
                trust = chosen * np.minimum(1.0, usual / errors) ** 2
                sums += np.stack([trust * (squares - errors), trust]).sum(axis=2, keepdims=True)
            return np.asarray(sums[0] / (sums[1] + 1e-100))

        whole = field = np.maximum(excess(joined), least)
        learned: dict[str, Any] = {}
        if self.parameters.scatter is not None:
            twice = np.stack(
                [edge * np.roll(edge, -k) for edge, k in zip(joined, self._steps, strict=True)]
            )
            field = np.clip(
                (excess(twice, 2) - excess(twice)) / _SECOND_STEP[self._axes], least, whole
            )
            learned["scatter"] = np.maximum(whole - field, least) / 2.0
        if self.parameters.breaks is not None:
            learned["breaks"] = np.clip(1.0 - joined.sum() / self._edges.sum(), 1e-4, 1.0 - 1e-4)
            learned["jump"] = np.maximum(
                excess(self._edges - joined), _LEAST_JUMP * (whole + usual)
            )
        # On a lattice, other paths halve the variance of the difference across an edge.
        return {**learned, "variance": self._axes * field}

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        """The field that best fits a random difference across each edge, with a level of zero."""
        (n, sites), edges = self.shape("values"), grid_edges(self._mask)
        broken = random.random(len(edges)) < self._column("breaks", 1)[0]
        fields = np.sqrt(self._column("scatter", n)) * random.standard_normal((n, sites))
        spreads = self._column("variance", n) + broken * self._column("jump", n)
        for field, spread in zip(fields, spreads, strict=True):
            entries = np.outer(spread**-0.5, [1.0, -1.0]).ravel()
            places = np.repeat(np.arange(len(edges)), 2), edges.ravel()
            from scipy.sparse import csr_array
            from scipy.sparse.linalg import lsqr

            differences = csr_array((entries, places), shape=(len(edges), sites))
            field += lsqr(differences, random.standard_normal(len(edges)), atol=1e-9, btol=1e-9)[0]
        return {"values": fields}

    def _propagate(self, seen: Gaussian) -> Gaussian:
        mean, variance = self._on_grid(seen)
        n, sweeps = len(mean), self.parameters.sweeps
        scatter = self._column("scatter", n)
        own = np.empty((2, *mean.shape))
        own[0] = self._inside / (variance + scatter)
        own[1] = own[0] * mean
        if len(self._inboxes) != n:
            self._inboxes = np.zeros((n, *self._inboxes.shape[1:]))
        out, looseness = np.empty_like(own), read_only(self._column("variance", n)[:, 0])
        arguments = (own, self._joined(mean, variance), looseness, self._steps[0], sweeps)
        run_shared(propagate, n, *arguments, self._inboxes, out, cost=10.0 * sweeps * own.shape[2])
        precision, pull = np.compress(self._inside, out, axis=2)
        doubt = 1.0 / np.maximum(precision, 1.0 / FLAT_VARIANCE)
        variance = np.minimum((doubt + scatter) / self.parameters.weight, FLAT_VARIANCE)
        return Gaussian(mean=pull * doubt, variance=variance)

    def _column(self, name: str, n: int) -> Array:
        value = getattr(self.parameters, name)
        return np.zeros((n, 1)) if value is None else per_component(name, value, n)

    def _on_grid(self, seen: Gaussian) -> tuple[Array, Array]:
        shape = (len(seen.mean), self._inside.size)
        mean, variance = np.zeros(shape), np.ones(shape)
        mean[:, self._inside] = seen.mean
        variance[:, self._inside] = np.maximum(seen.variance, _LEAST_VARIANCE)
        return mean, variance

    def _joined(self, mean: Array, variance: Array) -> Array:
        """(axis, site): the probability that there is an unbroken edge to the next site."""
        joined, n = self._edges.astype(np.float64), len(mean)
        if (breaks := self.parameters.breaks) is not None:
            within = self._column("variance", n) / self._axes + 2.0 * self._column("scatter", n)
            spreads = read_only(np.hstack([within, self._column("jump", n)]))
            unbroken(
                mean,
                variance,
                spreads,
                float(np.log1p(-breaks) - np.log(breaks)),
                self._steps[0],
                joined,
            )
        return joined
