"""Where a run may begin: a view of the pixels, and first endmembers of several kinds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.baselines import fsnmf
from hsi_models.geometry.cones import nnls
from hsi_models.geometry.enclosing import enclosing_simplex
from hsi_models.geometry.frame import Projection, Survey
from hsi_models.inference.clusters import Clusters
from hsi_models.inference.crowds import thinned
from hsi_models.inference.known import Known
from hsi_models.inference.pixels import Pixels
from hsi_models.subgraphs import VariableMixing
from turbograph.foundation.parameters import Array

_SEARCHES = ((0.1, 1.0, 0.0), (0.1, 1.0, 0.03), (0.3, 1.0, 0.2), (0.1, 0.5, 0.03))
"""The lift, the power and the purity of each search among the clusters."""
_SAME_START = 0.01


def surveyed(pixels: Pixels, n: int, solver: VariableMixing.Parameters) -> tuple[Pixels, Survey]:
    """The pixels with any crowds thinned out, and their survey."""
    survey = solver.survey(pixels.complete, n)
    kept = thinned(solver.project(survey, n).coordinates, n)
    if len(kept) == len(pixels.spectra):
        return pixels, survey
    pixels = pixels.take(kept)
    return pixels, solver.replace(noise_variance=survey.noise_variance).survey(pixels.complete, n)


@dataclass(frozen=True, eq=False)
class View:
    """The pixels to learn from, and their place in a frame for `n` materials."""

    pixels: Pixels
    seen: Projection
    n: int
    known: Known

    def sample(self, count: int) -> "View":
        chosen = self.clusters.sample(count)
        return replace(self, pixels=self.pixels.take(chosen), seen=self.seen.take(chosen))

    @cached_property
    def clusters(self) -> Clusters:
        return Clusters(self.seen, self.n)

    @cached_property
    def trusted(self) -> NDArray[np.bool_]:
        """The pixels that do not look like outliers."""
        return np.asarray(self.seen.outside <= 3.0 * np.quantile(self.seen.outside, 0.9) + 1e-6)

    @cached_property
    def variability(self) -> float:
        """Its variance over the noise's. It is 0 where mixing is linear to within the noise."""
        return self.seen.mixing_spread(self.n)

    @cached_property
    def planar(self) -> bool:
        """Whether only noise lies off a plane through `n` endmembers."""
        points = self.seen.coordinates[:, self.trusted]
        if self.seen.frame.spreads.any() or points.shape[1] <= self.n:
            return False
        edge = 1.15 * (1.0 + np.sqrt(len(self.seen.noise_variance) / points.shape[1])) ** 2
        return bool(np.linalg.eigvalsh(np.cov(points))[-self.n] < edge)

    def among_pixels(self, searches: int | None = None) -> list[Array]:
        """Distinct sets of means of nearly pure pixels, the likeliest first."""
        found = [sorted(self.clusters.choices(self.n, *each)) for each in _SEARCHES[:searches]]
        ranked = (tuple(sorted(chosen)) for rank in zip(*found, strict=True) for _, chosen in rank)
        members = (self.clusters.members(list(chosen)) for chosen in dict.fromkeys(ranked))
        return distinct([weights @ self.pixels.complete for weights in members])

    def beside_library(self) -> list[Array]:
        """A start with the known materials, and the clusters that they leave least explained."""
        if not 0 < len(self.known) < self.n:
            return []
        means = self.known.filled(self.pixels)
        library = np.vstack([self.seen.place(means), self._library])
        members = self.clusters.beside(library, self.n - len(means))
        return [np.vstack([means, members @ self.pixels.complete])]

    def at_extremes(self) -> Array:
        """The most extreme pixels, with their noise outside the frame removed."""
        points = self.seen.points[self.trusted]
        lifted = np.column_stack([points, np.ones(len(points))]) if self.planar else points
        return self._spectra(fsnmf(lifted, self.n)[:, : points.shape[1]])

    def enclosing(self, first: Array) -> Array:
        """The least simplex about the pixels, sought from the endmembers `first`."""
        frame = self.seen.frame
        noise = frame.metric.T @ ((1.0 + frame.spreads)[:, None] * frame.metric)
        points = self.seen.points[self.trusted]
        return self._spectra(
            enclosing_simplex(points, self.seen.place(first), noise, planar=self.planar)
        )

    def residual(self, endmembers: Array) -> float:
        """The RMS distance of the pixels from the cone of endmembers and library, relatively."""
        points = self.seen.points[self.trusted]
        vertices = np.vstack([self.seen.place(endmembers), self._library])
        errors = np.sum((points - nnls(points, vertices) @ vertices) ** 2, axis=1)
        return float(np.sqrt(np.mean(errors / self.seen.sizes[self.trusted])))

    def inputs(self, endmembers: Array, *, faces: bool) -> dict[str, Any]:
        """What the default's subgraphs take. With `faces`, nothing holds the endmembers back."""
        amounts = nnls(self.seen.points, self.seen.place(endmembers)).T
        low, high = np.quantile(amounts.sum(axis=0), [0.16, 0.84])
        return {
            "projection": self.seen,
            "planar": self.planar,
            "restraint": 0.0 if faces else self.variability / (1.0 + self.variability),
            "first_variance": float(np.clip(0.5 * (high - low), 1e-4, 1.0) ** 2),
            **({} if self.planar else {"right_start": amounts}),
        }

    @cached_property
    def _library(self) -> Array:
        return self.seen.place(self.known.examples(self.pixels))

    def _spectra(self, points: Array) -> Array:
        return np.asarray(points @ np.linalg.pinv(self.seen.frame.metric) @ self.seen.out_of)


def distinct(starts: list[Array], tolerance: float = _SAME_START) -> list[Array]:
    """Without those whose every endmember is relatively that near one in an earlier start."""
    kept: list[Array] = []
    for start in starts:
        gaps = (np.linalg.norm(start[:, None] - other, axis=-1).min(axis=1) for other in kept)
        if all((gap > tolerance * np.linalg.norm(start, axis=1)).any() for gap in gaps):
            kept.append(start)
    return kept
