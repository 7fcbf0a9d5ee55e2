"""The Ising model on any graph."""

from typing import Any

import networkx as nx
import numpy as np

from turbograph.foundation.errors import ConfigError
from turbograph.subgraphs.ising import Ising


class IsingNetwork(Ising):
    """The Ising model on a networkx graph, whose nodes, in their order, are the samples.

    Two nodes are neighbours or not: directions, weights, repeated edges and loops are ignored.
    """

    def __init__(self, network: nx.Graph, **parameters: Any) -> None:
        if not isinstance(network, nx.Graph) or len(network) == 0:
            raise ConfigError("network must be a networkx graph with at least one node")
        number = {node: place for place, node in enumerate(network)}
        pairs = [sorted((number[one], number[other])) for one, other in network.edges()]
        edges = np.unique(np.array(pairs, dtype=np.intp).reshape(-1, 2), axis=0)
        super().__init__(len(number), edges[edges[:, 0] != edges[:, 1]], **parameters)
