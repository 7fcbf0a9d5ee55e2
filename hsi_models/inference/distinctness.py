"""The number of materials, for scenes whose materials may vary.

AICc keeps adding materials to a real scene: every way in which one varies lowers the residual by
more than noise would. So a material must instead earn its place by a fixed part of what is left.
"""

import numpy as np

from hsi_models.geometry.subspace import find_subspace
from hsi_models.inference.cluster_start import Clusters
from hsi_models.inference.pixels import Pixels

_USUAL_VARIABILITY = 0.02
"""A residual that no number of materials is expected to remove, in the clusters' coordinates."""
_PRICE = 0.17
"""Of a material, as the fall in the log of the RMS residual that it must bring."""


def score_orders(pixels: Pixels, candidates: range, seed: int) -> dict[int, float]:
    """A score for each number of materials; the highest wins."""
    most = candidates[-1]
    clusters = Clusters(pixels.complete, most, seed, lift=0.0)
    chosen: list[int] = []
    scores = {}
    for n in candidates:
        chosen = clusters.choose(n, chosen)
        residual = clusters.cost(chosen) / clusters.weights.sum()
        scores[n] = -0.5 * float(np.log(residual + _USUAL_VARIABILITY**2)) - _PRICE * n
    # Materials that vary bring more than one direction each. With fewer directions above the noise
    # than that, the scene is linear, and each direction is a material however faint.
    subspace = find_subspace(pixels.complete, 2 * most)
    if subspace.rank < 2 * max(3, max(scores, key=scores.__getitem__)) + 2:
        gains = np.cumsum(np.log(np.maximum(subspace.strengths, 0.1) / subspace.edge))
        return {n: float(gains[n - 1]) for n in candidates}
    return scores
