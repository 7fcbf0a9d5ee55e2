"""Sites on a grid, and which of them are neighbours."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from turbograph.foundation.errors import ConfigError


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
