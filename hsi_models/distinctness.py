"""The number of materials, for scenes whose materials vary."""

from hsi_models.pixels import Pixels
from hsi_models.subspace import find_subspace


def score_orders(pixels: Pixels, candidates: range, seed: int) -> dict[int, float]:
    rank = find_subspace(pixels.complete, candidates.stop).rank
    return {n: -float(abs(n - rank)) for n in candidates}
