"""The few entries of a library whose span holds the pixels.

With amounts of any mean and covariance, and noise of unit variance, T pixels give a set of k
entries the log-likelihood T (|m|**2 + tr C - k - log det C) / 2, where m and C are the pixels' mean
and covariance within their span. An entry needs far less signal to be found than a free direction
does, as it has no shape to learn. The mean is what shows a dark one, by the others' absence.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.special import chdtri, softmax

from hsi_models.geometry.cones import nnls
from hsi_models.geometry.subspace import find_subspace, noise_edge
from hsi_models.inference.pixels import Pixels
from turbograph.foundation.parameters import Array

_BLOCK = 3
_SWEEPS = 8
_SPARE = 3
_CHECKED_PIXELS = 2000
_FALSE_ALARM = 1e-3
"""The chance that noise alone brings in a further entry."""
_MAIN = 0.7
"""The abundance that shows an entry to be a material, and not a correction to another."""
_OUTSIDE = 0.6
"""Noise alone puts a pixel at most 0.5 outside each facet, in mean square."""


@dataclass(frozen=True, eq=False)
class Subset:
    spectra: Array
    """(materials, bands): the entries, at their size in the scene."""
    probabilities: Array
    """(materials, entries): of each entry in each place, given the others."""


def exact_subset(library: Array, pixels: Pixels, least: int, most: int) -> Subset | None:
    """The entries whose mixtures the pixels are, to within their noise, if there are any."""
    spectra = pixels.complete - pixels.units.zero
    count, bands = spectra.shape
    most = min(most, len(library), bands // 2, count // 2)
    if most < least:
        return None
    found = find_subspace(spectra, most + _SPARE)
    if found.rank > most:
        return None
    deviation = np.sqrt(found.noise_variance)
    white, entries = spectra / deviation, library / deviation
    search = SubsetSearch(entries, white, pixels.grid)
    chosen = search.best(least, most)
    if len(set(chosen)) < max(len(chosen), least) or not search.explains(chosen):
        return None
    some, members = white[:: -(-count // _CHECKED_PIXELS)], entries[chosen]
    unmixer = np.linalg.pinv(members)
    members = members * (scales := _scales(white @ unmixer, unmixer.T @ unmixer))[:, None]
    if not np.all(scales > 0.0):
        return None
    amounts = nnls(some, members)
    outside = np.sum(((amounts - some @ unmixer / scales) @ members) ** 2) / len(some)
    purity = np.quantile(amounts / (amounts.sum(axis=1, keepdims=True) + 1e-12), 0.995, axis=0)
    # Several entries may stand in for one material that is not listed, and then vary as one.
    standing_in = purity.min() < _MAIN and search.rank(chosen) < len(chosen)
    if standing_in or outside > _OUTSIDE * len(chosen):
        return None
    places = [softmax(search.gains(chosen[:k] + chosen[k + 1 :])) for k in range(len(chosen))]
    return Subset(members * deviation + pixels.units.zero, np.array(places))


def _scales(amounts: Array, noise: Array) -> Array:
    """Factors on the entries that make the amounts sum to one: a common one, if that will do."""
    mean, covariance, ones = amounts.mean(axis=0), np.cov(amounts.T), np.ones(len(noise))
    edge = noise_edge(len(noise), len(amounts))
    ratios, normals = eigh(covariance, noise + 1e-12 * np.trace(noise) * np.eye(len(noise)))
    own = ratios[0] < edge < (ones @ covariance @ ones) / (ones @ noise @ ones)
    normal = normals[:, 0] if own else ones
    return np.asarray((normal @ mean) / normal)


class SubsetSearch:
    """Forward selection, swaps and backward elimination. Spectra are in units of the noise.

    The means of blocks of the `grid` and the deviations from them are independent, and each has its
    own covariance. So where the maps are smooth, a faint material stands out of less noise.
    """

    def __init__(self, library: Array, spectra: Array, grid: NDArray[np.bool_]) -> None:
        self._library = library / np.linalg.norm(library, axis=1, keepdims=True)
        mean = spectra.mean(axis=0)
        self._sum = mean * np.sqrt(len(spectra))
        self._covariances = _covariances(spectra - mean, grid)
        self._images = [self._library @ each for _, each in self._covariances]
        (count, coarse), *fine = self._covariances
        self._moments = [(count, coarse + np.outer(self._sum, self._sum) / count), *fine]

    def best(self, least: int, most: int) -> list[int]:
        """Add spare entries and take out the least useful, for as long as that helps."""
        chosen: list[int] = []
        best = -np.inf, chosen
        for _ in range(most):
            for _ in range(min(max(_SPARE, least - len(chosen)), len(self._library) - len(chosen))):
                chosen = [*chosen, int(self.gains(chosen).argmax())]
            chosen = self._swapped(chosen)
            while len(chosen) > least:
                fewer = max(
                    (chosen[:k] + chosen[k + 1 :] for k in range(len(chosen))), key=self.score
                )
                fewer = self._swapped(fewer)
                if len(chosen) <= most and self.score(fewer) < self.score(chosen):
                    break
                chosen = fewer
            if (score := self.score(chosen)) <= best[0] + 1.0:
                break
            best = score, chosen
        return best[1]

    def score(self, chosen: list[int]) -> float:
        """The log-likelihood, less what the luckiest of the entries might add by chance."""
        basis, k = self._basis(chosen), len(chosen)
        freedoms = 1 + len(self._covariances) * np.arange(1, k + 1)
        chance = chdtri(freedoms, _FALSE_ALARM / len(self._library))
        total = 0.5 * (np.sum((self._sum @ basis) ** 2) - chance.sum())
        for count, moment in self._covariances:
            values = np.maximum(np.linalg.eigvalsh(basis.T @ moment @ basis), 1e-9)
            total += 0.5 * count * np.sum(values - 1.0 - np.log(values))
        return float(total)

    def gains(self, others: list[int]) -> Array:
        """What each entry would add to the log-likelihood of these others."""
        basis = self._basis(others)
        inside = self._library @ basis
        squares = np.maximum(1.0 - np.sum(inside**2, axis=1), 1e-14)
        total = 0.5 * (self._library @ self._sum - inside @ (self._sum @ basis)) ** 2 / squares
        for (count, moment), image in zip(self._covariances, self._images, strict=True):
            within, across = basis.T @ moment @ basis, image @ basis
            whole, shared = np.einsum("lm,lm->l", image, self._library), across - inside @ within
            energy = (whole - np.sum((across + shared) * inside, axis=1)) / squares
            explained = np.sum(shared @ np.linalg.pinv(within) * shared, axis=1) / squares
            total += 0.5 * count * (energy - 1.0 - np.log(np.maximum(energy - explained, 1e-2)))
        return np.where(squares > 1e-9, total, -np.inf)

    def explains(self, chosen: list[int]) -> bool:
        """Whether only noise lies outside their span."""
        basis = self._basis(chosen)
        beside = np.eye(len(basis)) - basis @ basis.T
        return all(
            np.linalg.eigvalsh(beside @ moment @ beside)[-1] < noise_edge(len(basis), count)
            for count, moment in self._moments
        )

    def rank(self, chosen: list[int]) -> int:
        """How many directions within their span stand above the noise."""
        basis = self._basis(chosen)
        return max(
            int(
                np.sum(
                    np.linalg.eigvalsh(basis.T @ moment @ basis) > noise_edge(len(chosen), count)
                )
            )
            for count, moment in self._moments
        )

    def _swapped(self, chosen: list[int]) -> list[int]:
        for _ in range(_SWEEPS):
            before = chosen
            for _ in before:
                chosen = [*chosen[1:], int(self.gains(chosen[1:]).argmax())]
            if chosen == before:
                break
        return chosen

    def _basis(self, chosen: list[int]) -> Array:
        return np.asarray(np.linalg.qr(self._library[chosen].T)[0])


def _covariances(spectra: Array, grid: NDArray[np.bool_]) -> list[tuple[int, Array]]:
    """How many independent spectra each is of, and the covariance. The spectra are centred."""
    from scipy.sparse import csr_array

    whole, count = spectra.T @ spectra, len(spectra)
    places = np.transpose(np.nonzero(grid)) // _BLOCK
    _, blocks, sizes = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    if grid.ndim < 2 or 2 * len(sizes) > count:
        return [(count, whole / count)]
    means = csr_array((sizes[blocks] ** -0.5, (blocks, np.arange(count)))) @ spectra
    coarse, rest = means.T @ means, count - len(sizes)
    return [(len(sizes), coarse / len(sizes)), (rest, (whole - coarse) / rest)]
