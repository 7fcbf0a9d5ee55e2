"""Labels that tend to agree with their neighbours."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.special import logsumexp

from turbograph.compilation.compiled import read_only
from turbograph.core.subgraph import Messages, Port, Subgraph
from turbograph.distributions.categorical import Categorical
from turbograph.foundation.parameters import Array, Real
from turbograph.foundation.signatures import lists_parameters
from turbograph.kernels.potts import propagate
from turbograph.subgraphs.solving.grids import adjacency, draw_labels, grid_edges, site_mask

_STRONGEST = 4.0
"""Perfectly clean regions would send beta to infinity."""


class PottsMRF(Subgraph):
    """Labels on a grid, which tend to agree with their neighbours along each axis.

    ::

        p(labels) ~ exp(beta * the number of edges whose ends agree)

    The port `labels`, (class, sample), receives and sends a `Categorical`. Inference is loopy
    belief propagation, which goes on from the last call. The evidence and learning use Bethe's
    approximation about even odds. All are exact on a line.

    Parameters
    ----------
    grid : tuple of int or array_like of bool
        A shape, or a mask whose true entries, row by row, are the samples.
    beta : float
        Learned. A larger one gives larger regions.
    sweeps : int
        Of all the sites, in each call.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components.

    References
    ----------
    Wu, "The Potts model", Rev. Mod. Phys. 54(1), 1982.
    """

    ports = (Port("labels", receives=Categorical, sends=Categorical, axes=("class", "sample")),)

    class Parameters(Subgraph.Parameters):
        beta: Real = 0.5
        sweeps: int = Field(8, ge=1)

    @lists_parameters
    def __init__(
        self,
        grid: ArrayLike,
        *,
        beta: ArrayLike = 0.5,
        sweeps: int = 8,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        mask = site_mask(grid)
        self.sizes["sample"] = int(mask.sum())
        self._edges = grid_edges(mask)
        self._offsets, self._reverse = adjacency(self.sizes["sample"], self._edges)
        self._sites = np.repeat(np.arange(self.sizes["sample"]), np.diff(self._offsets).astype(int))
        self._inbox = self._cavity = np.ones((len(self._reverse), 0))

    def infer(self, incoming: Messages) -> Mapping[str, Categorical]:
        own = read_only(incoming["labels"].probability.T)
        if self._inbox.shape[1] != own.shape[1]:
            self._inbox, self._cavity = np.ones((2, len(self._reverse), own.shape[1]))
        propagate(
            self._offsets,
            self._reverse,
            own,
            self._theta,
            self.parameters.sweeps,
            self._inbox,
            self._cavity,
        )
        return {"labels": Categorical(log_weights=self._heard())}

    def log_partition(self, incoming: Messages) -> float:
        agreeing, (classes, sites) = self._agreeing(incoming), incoming["labels"].shape
        total = logsumexp(incoming["labels"].log_probability + self._heard(), axis=0).sum()
        total += 0.5 * np.log1p((self._theta - 1.0) * agreeing).sum()
        total -= np.log(np.sum(self._cavity * self._inbox, axis=1)).sum()
        alone = sites * np.log(classes) + len(agreeing) / 2 * np.log1p(
            (self._theta - 1.0) / classes
        )
        return float(total - alone)

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        """EM: make neighbours agree as often under the prior as they do under the belief."""
        if not len(agreeing := self._agreeing(incoming)):
            return {}
        share = np.mean(self._theta * agreeing / (1.0 + (self._theta - 1.0) * agreeing))
        odds = max(incoming["labels"].shape[0] - 1, 1) * share / max(1.0 - share, 1e-12)
        return {"beta": np.clip(np.log(max(odds, 1e-12)), -_STRONGEST, _STRONGEST)}

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        fields = np.zeros(self.shape("labels")).T
        return {"labels": draw_labels(self._edges, fields, float(self.parameters.beta), random).T}

    @property
    def _theta(self) -> float:
        return float(np.exp(self.parameters.beta))

    def _heard(self) -> Array:
        logs = np.log(self._inbox).T
        return np.array(
            [np.bincount(self._sites, row, self.sizes["sample"]) for row in logs], float
        )

    def _agreeing(self, incoming: Messages) -> Array:
        """For each edge, both ways: the chance that its ends would agree without it."""
        if not self._inbox.shape[1]:
            PottsMRF.infer(self, incoming)
        return np.asarray(np.sum(self._cavity * self._cavity[self._reverse], axis=1))
