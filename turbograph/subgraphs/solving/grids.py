"""Sites on a grid, and which of them are neighbours."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from turbograph.distributions.numbers import choose
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array

_GIBBS_SWEEPS = 300


def site_mask(grid: ArrayLike) -> NDArray[np.bool_]:
    """From a shape, or a mask whose true entries, in C order, are the sites."""
    mask = np.asarray(grid)
    if mask.dtype == bool or mask.ndim > 1:
        return mask.astype(bool, copy=False)
    if mask.dtype.kind not in "iu" or (mask < 0).any():
        raise ConfigError("grid must be a shape in whole numbers, or a boolean mask")
    return np.ones(mask, dtype=bool)


def grid_edges(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """(edges, 2): each pair of sites that touch along an axis, once."""
    number = np.cumsum(mask).reshape(mask.shape) - 1
    edges = []
    for axis in range(mask.ndim):
        inside, site = np.moveaxis(mask, axis, 0), np.moveaxis(number, axis, 0)
        both = inside[:-1] & inside[1:]
        edges.append(np.stack([site[:-1][both], site[1:][both]], axis=1))
    return np.concatenate(edges)


def adjacency(sites: int, edges: NDArray[np.intp]) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """With edges listed by site: where each site's begin, and each one's place at its other end."""
    ends = edges.reshape(-1)
    order = np.argsort(ends, kind="stable")
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    offsets = np.concatenate([[0], np.cumsum(np.bincount(ends, minlength=sites))])
    return offsets.astype(np.uint32), place[order ^ 1].astype(np.uint32)


def draw_labels(
    edges: NDArray[np.intp], fields: Array, coupling: float, random: np.random.Generator
) -> Array:
    """Gibbs sampling of exp(sum of fields + coupling * the number of edges whose ends agree).

    `fields` is (site, class), and so is the draw, with a 1 at each site's class. Sites that share
    no edge are updated together. Near and above the critical coupling, regions are still growing
    when the sweeps end.
    """
    import networkx as nx
    from scipy.sparse import csr_array

    sites, classes = fields.shape
    pairs = np.vstack([edges, edges[:, ::-1]]).T
    neighbours = csr_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(sites, sites))
    colours = nx.greedy_color(nx.from_scipy_sparse_array(neighbours), "connected_sequential_bfs")
    colour = np.array([colours[site] for site in range(sites)])
    groups = [(colour == k, neighbours[colour == k]) for k in range(colour.max() + 1)]
    labels = np.eye(classes)[choose(fields, random)]
    for _ in range(_GIBBS_SWEEPS):
        for group, around in groups:
            pull = fields[group] + coupling * (around @ labels)
            labels[group] = np.eye(classes)[choose(pull, random)]
    return np.asarray(labels)
