"""Find spectra that recur in the scene, but that an even sample has missed or barely touched.

Whitened by the sample's covariance, a material in a fraction f of the sample lies at a squared
distance of up to 1 / f, and one that the sample missed lies farther still. So do outliers. But a
material's pixels, mixed or pure, all lie in one direction, while each outlier has its own.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hsi_models.inference.pixels import Pixels, Units, interpolated
from hsi_models.scale.census import Census
from hsi_models.scale.windows import Reader, Window
from hsi_models.scale.workers import Workers
from hsi_models.scenes.cube import Floats
from turbograph.foundation.parameters import Array

_LEAST_SHARE = 2.5e-4
"""Of the scene. A rarer spectrum is left to be an outlier."""
_BOOST = 20.0
"""A family's share of the sample is this many times its share of the scene, up to the limits."""
_MOST_EACH, _MOST_IN_ALL = 0.02, 0.08
_ALIKE = 0.8
"""The cosine above which two directions are one."""
_LEAST_VARIANCE = 1e-7
"""In the graph's units: what float32 can resolve after whitening, for scenes with no noise."""
_CANDIDATES, _FAMILIES_IN_STRIP, _FAMILIES = 512, 16, 256


@dataclass(frozen=True, eq=False)
class Family:
    """Unusual pixels that lie in one direction."""

    size: float
    total: Array
    """(bands,): the sum of their directions."""
    members: NDArray[np.int64]
    """(some, 3): a random rank, the row and the column of those whose rank is lowest."""

    def joined(self, other: "Family", most: int) -> "Family":
        members = np.concatenate([self.members, other.members])
        lowest = np.argsort(members[:, 0], kind="stable")[:most]
        return Family(self.size + other.size, self.total + other.total, members[lowest])


@dataclass(frozen=True, eq=False)
class Search:
    reader: Reader
    units: Units
    mean: Array
    whitener: NDArray[np.float32]
    usual: float
    """The squared distance of a typical pixel, most of which is noise."""
    unusual: float
    seed: int
    searched: float
    """The part of the scene that is looked at: enough to hold every pixel that may be added."""

    @classmethod
    def against(cls, sample: Pixels, reader: Reader, seed: int, searched: float) -> Self:
        mean = sample.complete.mean(axis=0)
        centred = sample.complete - mean
        variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
        whitener = (axes / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))).astype(np.float32)
        distances = _squared_lengths(centred.astype(np.float32) @ whitener)
        usual, upper, far = map(float, np.quantile(distances, [0.5, 0.84, 0.98]))
        unusual = max(usual + 6.0 * (upper - usual), usual + 25.0, far)
        return cls(reader, sample.units, mean, whitener, usual, unusual, seed, searched)

    def __call__(self, strip: Window) -> list[Family]:
        rng = np.random.default_rng([self.seed, *strip])
        values, valid = self.reader.pick(strip, rng.random(strip.shape) < self.searched)
        if not len(values):
            return []
        spectra = interpolated(values, self.reader.screening.positions)
        distances = np.concatenate(
            [
                _squared_lengths(self._whiten(spectra[start : start + 512]))
                for start in range(0, len(spectra), 512)
            ]
        )
        far = np.flatnonzero((distances > self.unusual) & np.isfinite(distances))
        if far.size == 0:
            return []
        chosen = rng.permutation(far)[:_CANDIDATES]
        weight = len(far) / len(chosen) / self.searched
        # Dividing by the length without the noise leaves cosines as they would be without it.
        directions = self._whiten(spectra[chosen])
        directions /= np.sqrt(distances[chosen] - self.usual)[:, None]
        places = np.argwhere(valid)[chosen] + (strip.top, strip.left)
        ranks = rng.integers(int(2**40 / weight), size=len(chosen))
        members = np.column_stack([ranks, places])
        return [
            Family(weight * len(group), weight * directions[group].sum(axis=0), members[group])
            for group in _largest_groups(directions)
        ]

    def _whiten(self, spectra: Floats) -> NDArray[np.float32]:
        with np.errstate(over="ignore", invalid="ignore"):
            centred = spectra - self.units.outward(self.mean).astype(spectra.dtype)
            centred /= self.units.scale
            return np.asarray(centred.astype(np.float32, copy=False) @ self.whitener)


def find_rarities(
    reader: Reader, census: Census, workers: Workers, sample: Pixels, seed: int
) -> dict[Window, list[Window]]:
    """By strip, the single pixels to add to the sample."""
    most = int(_MOST_EACH * len(sample.spectra))
    searched = min(1.0, _BOOST * len(sample.spectra) / census.valid_pixels)
    search, strips = Search.against(sample, reader, seed, searched), census.occupied_strips()
    families: list[Family] = []
    for found in workers.run("looking for rare materials", search, strips):
        for family in found:
            _merge(family, families, most)
        families = sorted(families, key=lambda family: -family.size)[:_FAMILIES]

    room, valid_pixels = int(_MOST_IN_ALL * len(sample.spectra)), census.valid_pixels
    tops, bottoms, lefts, rights = np.transpose(strips)
    wanted = defaultdict(list)
    for family in families:
        share = family.size / valid_pixels
        if share < _LEAST_SHARE:
            break
        members = family.members[np.argsort(family.members[:, 0], kind="stable")]
        members = members[: min(int(_BOOST * share * len(sample.spectra)), most, room)]
        room -= len(members)
        for _, row, col in members.tolist():
            strip = np.argmax((tops <= row) & (row < bottoms) & (lefts <= col) & (col < rights))
            wanted[strips[strip]].append(Window(row, row + 1, col, col + 1))
    return wanted


def _squared_lengths(rows: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _largest_groups(directions: NDArray[np.float32]) -> list[NDArray[np.intp]]:
    """Again and again, take out the direction that has the most like it, and those with it."""
    alike = directions @ directions.T > _ALIKE
    groups: list[NDArray[np.intp]] = []
    while len(groups) < _FAMILIES_IN_STRIP and alike.any():
        group = np.flatnonzero(alike[alike.sum(axis=1).argmax()])
        alike[group] = alike[:, group] = False
        groups.append(group)
    return groups


def _merge(new: Family, families: list[Family], most: int) -> None:
    cosines = [new.total @ old.total / (new.size * old.size) for old in families]
    if cosines and max(cosines) > _ALIKE:
        nearest = int(np.argmax(cosines))
        families[nearest] = families[nearest].joined(new, most)
    else:
        families.append(new)
