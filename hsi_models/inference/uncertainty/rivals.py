"""Copies that lost the search by little, though their maps are not the winner's."""

from dataclasses import dataclass

import numpy as np

from hsi_models.subgraphs.criterion import cover
from turbograph.configuration.searching import Found
from turbograph.foundation.parameters import Array


@dataclass(frozen=True, eq=False)
class Rival:
    trails: float
    """The nats for each pixel by which its score was below the winner's."""
    squares: Array
    """(materials, materials): row j is the mean squared difference of each abundance from the
    winner's, among the pixels that the winner gives to material j."""
    distance: float
    """The RMS difference of all its abundances from the winner's."""


def find_rivals(found: Found | None, within: float) -> list[Rival]:
    """Those that trail by less than `within`, the nearest first."""
    if found is None:
        return []
    close = [one for one in found.copies if one is not found.best and one.trails < within]
    best, rivals = cover(found.best), []
    weights = best**2 + 1e-12
    for copy in sorted(close, key=lambda one: one.trails):
        squares = (_matched(best, cover(copy)) - best) ** 2
        by_material = weights @ squares.T / weights.sum(axis=1, keepdims=True)
        rivals.append(Rival(copy.trails, by_material, float(np.sqrt(squares.mean()))))
    return rivals


def rival_variance(rivals: list[Rival], scale: float) -> Array | None:
    """Each rival's squared difference times its odds, exp(-trails / scale), and the largest of all.

    A sum would count an answer twice if two starts had led to it.
    """
    weighted = [np.exp(-rival.trails / scale) * rival.squares for rival in rivals]
    return np.max(weighted, axis=0) if weighted else None


def _matched(maps: Array, others: Array) -> Array:
    """Reorder `others` by pairing the most alike maps first."""
    distances = np.sum(maps**2, axis=1)[:, None] - 2.0 * maps @ others.T + np.sum(others**2, axis=1)
    order = np.empty(len(maps), np.intp)
    for _ in maps:
        row, column = np.unravel_index(distances.argmin(), distances.shape)
        order[row], distances[row], distances[:, column] = column, np.inf, np.inf
    return np.asarray(others[order])
