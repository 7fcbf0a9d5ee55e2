"""The Ising model on any graph."""

from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from turbograph.foundation.errors import ConfigError
from turbograph.foundation.signatures import lists_parameters
from turbograph.subgraphs.ising import Ising


class IsingNetwork(Ising):
    """Binary variables on any graph, which tend to agree with their neighbours.

    ::

        p(d) ~ exp(beta sum_edges d_s d_t - alpha sum_t d_t),    d = 1 if on, and -1 if off

    The port `support`, (component, sample), receives and sends a `Bernoulli`. Inference is loopy
    belief propagation, which goes on from the last call. Learning is by pseudo-likelihood.

    Parameters
    ----------
    network : networkx.Graph
        Its nodes, in their order, are the samples. Two are neighbours or not: directions, weights,
        repeated edges and loops are ignored.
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
    """

    @lists_parameters
    def __init__(
        self,
        network: nx.Graph,
        *,
        alpha: ArrayLike = 0.4,
        beta: ArrayLike = 0.4,
        sweeps: int = 8,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        if not isinstance(network, nx.Graph) or len(network) == 0:
            raise ConfigError("network must be a networkx graph with at least one node")
        number = {node: place for place, node in enumerate(network)}
        pairs = [sorted((number[one], number[other])) for one, other in network.edges()]
        edges = np.unique(np.array(pairs, dtype=np.intp).reshape(-1, 2), axis=0)
        super().__init__(len(number), edges[edges[:, 0] != edges[:, 1]], **parameters)
