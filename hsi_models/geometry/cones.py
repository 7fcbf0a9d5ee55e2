"""Mixtures at any brightness."""

import numpy as np

from hsi_models.geometry.simplex import priced_fcls, simplex_minima
from turbograph.foundation.parameters import Array


def nnls(spectra: Array, endmembers: Array) -> Array:
    """(pixels, materials) amounts: FCLS with far vertices, and the origin to take the slack."""
    lengths = np.maximum(np.linalg.norm(endmembers, axis=1), 1e-150)
    reach = 8.0 * np.sqrt(np.einsum("tm,tm->t", spectra, spectra).max()) / lengths
    vertices = np.vstack([endmembers * reach[:, None], np.zeros(endmembers.shape[1])])
    return np.asarray(priced_fcls(spectra, vertices, 0.0)[:, :-1] * reach)


class Cones:
    """The squared distances of fixed points from the cones of many subsets of fixed vertices."""

    def __init__(self, points: Array, vertices: Array) -> None:
        self._energies = np.einsum("td,td->t", points, points)
        self._reach = 8.0 * np.sqrt(self._energies.max()) + 1e-150
        lengths = np.maximum(np.linalg.norm(vertices, axis=1, keepdims=True), 1e-150)
        units = np.vstack([vertices / lengths, np.zeros(vertices.shape[1])])
        self._gram, self._overlaps = units @ units.T, points @ units.T / self._reach

    def distances(self, chosen: list[int]) -> Array:
        rows = np.array([-1, *chosen])  # The origin takes the slack, as in `nnls`.
        gram, overlaps = self._gram[rows[:, None], rows], self._overlaps[:, rows]
        shares = simplex_minima(gram, overlaps)
        explained = np.einsum("tn,tn->t", shares, 2.0 * overlaps - shares @ gram)
        return np.asarray(np.maximum(self._energies - self._reach**2 * explained, 0.0))


def relative(distances: Array, points: Array) -> Array:
    """Distances over the points' lengths, in units where the RMS pixel has length 1.

    A dark point counts as no shorter than about 0.15, since its shape is mostly noise and shade.
    """
    return np.asarray(distances / np.hypot(0.15, np.linalg.norm(points, axis=1)))


def distinctness(endmembers: Array) -> Array:
    """Each one's `relative` distance from the cone of the others. It is 1 for a black one."""
    every, cones = range(len(endmembers)), Cones(endmembers, endmembers)
    squares = [cones.distances([j for j in every if j != k])[k] for k in every]
    lengths = np.linalg.norm(endmembers, axis=1)
    return np.where(lengths < 0.07, 1.0, relative(np.sqrt(squares), endmembers))


def excess_brightness(energies: Array, endmembers: Array) -> Array:
    """From pixels' squared lengths, the factor by which each exceeds thrice any endmember's."""
    usual = np.linalg.norm(endmembers, axis=1).max()
    return np.asarray(np.maximum(np.sqrt(energies) / max(3.0 * usual, 1e-150), 1.0))


def signal_shares(spectra: Array, endmembers: Array) -> Array:
    """(pixels, materials): the part of each pixel's signal that each material supplies."""
    signal = nnls(spectra, endmembers) * np.linalg.norm(endmembers, axis=1)
    return np.asarray(signal / np.maximum(signal.sum(axis=1, keepdims=True), 1e-150))


def cone_edges(spectra: Array, n: int, offset: float = 0.1) -> Array:
    """The `n` spectra of most unlike shapes, each scaled so that its largest amount is 1.

    As in SIMPLISMA, each is first divided by its length plus `offset` times the longest, so that
    the shape of a blank, which is noise, does not count.
    """
    from scipy.linalg import qr

    lengths = np.linalg.norm(spectra, axis=1, keepdims=True)
    shapes = spectra / (lengths + offset * lengths.max() + 1e-150)
    chosen = qr(shapes.T, mode="r", pivoting=True)[1][:n].tolist()
    for _ in range(2 * n):  # The first chosen is only the longest, and may be a mixture.
        others = np.linalg.qr(shapes[chosen[1:]].T)[0]
        distances = np.sum((shapes - shapes @ others @ others.T) ** 2, axis=1)
        chosen = [*chosen[1:], int(distances.argmax())]
    return np.asarray(spectra[chosen] * nnls(spectra, spectra[chosen]).max(axis=0)[:, None])
