"""Thin out pixels that are all one mixture.

Ten thousand pixels of a uniform ground are one draw of the abundances, not ten thousand. Counted
in full, their vote for a small simplex outweighs the few pixels that show its faces.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from turbograph.foundation.parameters import Array

_LEAST_KEPT = 100
_MOST_MODES = 4


def thinned(coordinates: Array, n: int, share: float) -> NDArray[np.intp]:
    """The pixels to keep. `coordinates` is (axes, pixels), with noise of unit variance.

    A mode is thinned if more than `share` of the pixels lie within the noise of it.
    """
    kept, reach = np.arange(coordinates.shape[1]), 1.2 * chdtri(len(coordinates), 1e-4)
    for _ in range(_MOST_MODES):
        points = coordinates[:, kept].T
        some = points[np.argsort(points[:, 0])[:: -(-len(points) // 128)]]
        near = np.sum((some[:, None] - some) ** 2, axis=-1) < reach
        centre = some[near[near.sum(axis=1).argmax()]].mean(axis=0)
        distances = np.sum((points - centre) ** 2, axis=1)
        mode, rest = np.flatnonzero(distances < reach), distances[distances >= reach]
        room = max(len(rest) // (n - 1), _LEAST_KEPT)
        # If the rest lie just beyond it, this is no one mixture but the middle of a noisy scene.
        if (
            len(mode) <= max(share * len(kept), room)
            or len(rest) < n
            or np.median(rest) < 3 * reach
        ):
            break
        kept = np.delete(kept, np.delete(mode, np.arange(room) * len(mode) // room))
    return kept
