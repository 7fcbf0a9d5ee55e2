"""The pixels in a frame for some number of materials, and first endmembers of several kinds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hsi_models.baselines import fsnmf
from hsi_models.geometry.cones import cone_edges, distinctness, nnls, relative
from hsi_models.geometry.enclosing import enclosing_simplex
from hsi_models.geometry.frame import Projection, SecondMoment
from hsi_models.geometry.subspace import noise_edge
from hsi_models.inference.known import Known
from hsi_models.inference.pixels import Pixels
from hsi_models.inference.settings import SOLVER, Settings
from hsi_models.inference.starts.background import darkest_mixture, is_background, is_black
from hsi_models.inference.starts.clusters import Clusters
from hsi_models.inference.starts.thinning import thinned
from hsi_models.subgraphs import VariableMixing
from turbograph.compilation.compiled import map_shared
from turbograph.foundation.parameters import Array


@dataclass(frozen=True, eq=False)
class Subspace:
    """The directions in which the pixels differ, from which a frame can be made for any N."""

    settings: Settings
    pixels: Pixels
    """Without the background, and with any that are all one mixture thinned out."""
    moment: SecondMoment
    size: int
    origin: float
    """The graph's value at the apex of the cone. A graph without a frame may be centred."""

    @classmethod
    def of(
        cls, settings: Settings, pixels: Pixels, n: int, least_size: int = 0, *, free: bool = False
    ) -> Self:
        """Expect about `n` materials. If their number is `free`, a dark region may be one more."""
        solver, origin = _solver(settings), 0.0 if settings.has_frame else pixels.units.zero
        size = max(n + solver.most_axes, least_size)
        solver = solver.replace(most_axes=size - n)
        spectra = pixels.complete - origin if origin else pixels.complete
        moment = solver.moment(spectra, n)
        rules, count = settings.application.background, None if free else n
        if (
            settings.has_frame
            and (out := is_background(spectra, moment.noise_variance, count, rules)).any()
        ):
            pixels, spectra = pixels.take(np.flatnonzero(~out)), spectra[~out]
            moment = solver.moment(spectra, n)
        kept = thinned(solver.project(moment, n).coordinates, n, settings.application.uniform_share)
        if len(kept) < len(spectra):
            moment = solver.replace(noise_variance=moment.noise_variance).moment(spectra[kept], n)
        return cls(settings, pixels.take(kept), moment, size, origin)

    @property
    def has_black(self) -> bool:
        rules = self.settings.application.background
        return bool(is_black(self.moment.spectra, self.moment.noise_variance, rules).any())

    def sample(self, count: int, n: int, known: Known) -> Self:
        """The same directions, with about `count` pixels from the clusters for `n` materials."""
        if count >= len(self.pixels.spectra):
            return self
        chosen = self.project(n, known).clusters.sample(count)
        return replace(self, pixels=self.pixels.take(chosen), moment=self.moment.take(chosen))

    def project(self, n: int, known: Known) -> "ProjectedPixels":
        solver = _solver(self.settings)
        span = known.span(self.pixels, solver.most_axes, self.origin)
        seen = self.moment.project(n, self.size, solver.hidden, span)
        return ProjectedPixels(self.settings, self.pixels, seen, n, known, self.origin)


def _solver(settings: Settings) -> VariableMixing.Parameters:
    """The settings of the frame. Starts need one even if the solver does not."""
    given = settings.graph.subgraphs[SOLVER].parameters if settings.has_frame else {}
    own = given.keys() & VariableMixing.Parameters.model_fields
    return VariableMixing.Parameters.model_validate({name: given[name] for name in own})


@dataclass(frozen=True, eq=False)
class ProjectedPixels:
    """The pixels to learn from, and their place in a frame for `n` materials."""

    settings: Settings
    pixels: Pixels
    seen: Projection
    n: int
    known: Known
    origin: float

    def sample(self, count: int) -> "ProjectedPixels":
        if count >= len(self.pixels.spectra):
            return self
        return self._take(self.clusters.sample(count))

    def without_background(self, endmembers: Array) -> "ProjectedPixels":
        kept = np.flatnonzero(self._shortfall(endmembers) == 0.0)
        return self._take(kept) if self.n < len(kept) < len(self.pixels.spectra) else self

    def _take(self, chosen: NDArray[np.intp]) -> "ProjectedPixels":
        return replace(self, pixels=self.pixels.take(chosen), seen=self.seen.take(chosen))

    def _shortfall(self, endmembers: Array) -> Array:
        """The part that each pixel lacks of the least length that the endmembers may explain."""
        least = self.settings.application.background.brightness * self.settings.has_frame
        least *= darkest_mixture(self.place(endmembers))
        lengths = np.linalg.norm(self.seen.points, axis=1)
        return np.asarray(np.maximum(least - lengths, 0.0) / (least + 1e-300))

    @cached_property
    def clusters(self) -> Clusters:
        return Clusters(self.seen, self.n)

    @cached_property
    def inliers(self) -> NDArray[np.bool_]:
        return np.asarray(self.seen.outside <= 3.0 * np.quantile(self.seen.outside, 0.9) + 1e-6)

    @cached_property
    def variability(self) -> float:
        """Its variance over the noise's. It is 0 where mixing is linear to within the noise."""
        return self.seen.mixing_spread(self.n)

    @cached_property
    def resolution(self) -> float:
        """Of a free endmember's length: two that are nearer than this lead to the same answer."""
        return min(0.3 * float(np.sqrt(np.mean(self.seen.noise_variance))), 0.01)

    @cached_property
    def planar(self) -> bool:
        """Whether only noise lies off a plane through `n` endmembers."""
        points = self.seen.coordinates[:, self.inliers]
        if self.seen.frame.spreads.any() or points.shape[1] <= self.n:
            return False
        edge = noise_edge(len(self.seen.noise_variance), points.shape[1])
        return bool(np.linalg.eigvalsh(np.cov(points))[-self.n] < edge)

    def among_clusters(self, searches: int | None = None) -> list[Array]:
        """Sets of means of nearly pure pixels, the likeliest first."""
        rules = self.settings.application.cluster_searches[:searches]
        choices = self.clusters.choices
        found = map_shared(lambda each: sorted(choices(self.n, **dict(each))), rules)
        ranked = (tuple(sorted(chosen)) for rank in zip(*found, strict=True) for _, chosen in rank)
        members = (self.clusters.members(list(chosen)) for chosen in dict.fromkeys(ranked))
        return [weights @ self.pixels.complete for weights in members]

    def beside_known(self) -> list[Array]:
        """The known materials, and the clusters that they leave least explained."""
        if not 0 < len(self.known) < self.n:
            return []
        return [self.grown(self.known.filled(self.pixels))]

    def black_left(self, endmembers: Array) -> NDArray[np.bool_]:
        """The black pixels that they do not explain. None are flagged if there are too few."""
        black = self._shortfall(endmembers) > 0.5
        return black & bool(black.mean() >= self.settings.application.background.least_share)

    def with_black(self, endmembers: Array) -> list[Array]:
        """The mean of those pixels, in the place of the endmember that is least distinct."""
        if self.n == len(self.known) or not (black := self.black_left(endmembers)).any():
            return []
        spare = len(self.known) + distinctness(self.place(endmembers))[len(self.known) :].argmin()
        mean = self.pixels.complete[black].mean(axis=0)
        return [np.vstack([np.delete(endmembers, spare, axis=0), mean])]

    def grown(self, fewer: Array) -> Array:
        """These endmembers, and the clusters that they leave least explained."""
        library = np.vstack([self.place(fewer), self._library])
        members = self.clusters.beside(library, self.n - len(fewer))
        return np.vstack([fewer, members @ self.pixels.complete])

    @cached_property
    def extremes(self) -> Array:
        """The most extreme pixels, with their noise outside the frame removed."""
        points = self.seen.points[self.inliers]
        lifted = np.column_stack([points, np.ones(len(points))]) if self.planar else points
        return self._spectra(fsnmf(lifted, self.n)[:, : points.shape[1]])

    @cached_property
    def edges(self) -> Array:
        """The same for amounts of any size, where a blank is no material."""
        return self._spectra(cone_edges(self.seen.points, self.n))

    def enclosing(self, first: Array) -> Array:
        """The least simplex about the pixels, sought from the endmembers `first`."""
        frame, points = self.seen.frame, self.seen.points[self.inliers]
        noise = frame.metric.T @ ((1.0 + frame.spreads)[:, None] * frame.metric)
        return self._spectra(
            enclosing_simplex(points, self.place(first), noise, planar=self.planar)
        )

    def residuals(self, endmembers: Array) -> tuple[float, float]:
        """The pixels' relative distance from the cone of endmembers and library.

        The first is its RMS, and the second what a tenth of the pixels exceed. The cone lacks its
        tip, so that a black pixel is explained only by a black material.
        """
        points = self.seen.points[self.inliers]
        vertices = np.vstack([self.place(endmembers), self._library])
        errors = np.sum((points - nnls(points, vertices) @ vertices) ** 2, axis=1)
        squares = errors / self.seen.sizes[self.inliers]
        squares += self._shortfall(endmembers)[self.inliers] ** 2
        worst = np.quantile(relative(np.sqrt(errors), points), 0.9)
        return float(np.sqrt(squares.mean())), float(worst)

    def inputs(self, endmembers: Array, anchoring: float) -> dict[str, Any]:
        """What a graph with a frame takes, beside the inputs that every graph is offered."""
        amounts = nnls(self.seen.points, self.place(endmembers)).T
        low, high = np.quantile(amounts.sum(axis=0), [0.16, 0.84])
        spread, planar = 0.5 * (high - low), self.planar
        if self.known and not low < 1.0 < high:  # The scene is brighter or darker than its library.
            spread, planar = max(abs(low - 1.0), abs(high - 1.0)), False
        return {
            "projection": self.seen,
            "transform": self.settings.transform,
            "planar": planar,
            "anchoring": anchoring,
            "restraint": anchoring,
            "first_variance": float(np.clip(spread, 1e-4, 1.0) ** 2),
            **({} if planar else {"right_start": amounts}),
        }

    def place(self, spectra: Array) -> Array:
        return self.seen.place(spectra - self.origin)

    @cached_property
    def _library(self) -> Array:
        return self.place(self.known.examples(self.pixels))

    def _spectra(self, points: Array) -> Array:
        spectra = points @ np.linalg.pinv(self.seen.frame.metric) @ self.seen.out_of
        return np.asarray(spectra + self.origin)
