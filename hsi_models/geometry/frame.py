"""The few directions in which pixels differ by more than noise, and how much is variability.

Mixing N materials explains N directions. What varies along the others is variability, and can be
measured. Along the first N it cannot be told from mixing, so there it is taken to be a fixed part
of the strongest that can be measured. This is settled once, and so learning cannot trade on it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hsi_models.geometry.axes import principal_axes
from hsi_models.geometry.subspace import find_subspace
from turbograph import Parameters, Real
from turbograph.foundation.parameters import Array

_NOISY_BAND = 0.03
"""Noise of this part of the RMS pixel halves a band's weight in how alike two spectra are."""
_SCREENED, _SUSPECTS = 2048, 512
_AGREEMENT = 0.15
"""Two residuals agree if they differ by less than this part of their length."""


class Frame(Parameters):
    """Coordinates in which the noise is white, and variability is independent between axes."""

    into: Real
    """(axes, bands): from a spectrum to its coordinates."""
    spreads: Real
    """(axes,): the variance of the variability in a pixel of size 1, over that of the noise."""
    leftover: Real
    """The mean of that over all the directions outside the frame."""
    metric: Real
    """(axes, axes): from coordinates to ones of equal length as spectra, with an RMS of 1."""
    dark: Real
    """A black pixel varies as much as it would if it had this length."""

    def sizes(self, points: Array) -> Array:
        """Variability grows with a pixel's brightness, and this is its factor."""
        return _sizes(np.einsum("td,td->t", points, points), float(self.dark))


@dataclass(frozen=True, eq=False)
class Projection:
    """Pixels in a frame."""

    frame: Frame
    noise_variance: Array
    coordinates: Array
    """(axes, pixels)."""
    outside: Array
    """(pixels,): the squared length of the rest of each pixel, in units of the noise."""
    signal: Array | None = None
    """(axes, axes): the second moment of all the pixels, less noise and outliers."""

    @classmethod
    def of(cls, spectra: Array, frame: Frame, noise_variance: Array) -> "Projection":
        coordinates = frame.into @ spectra.T
        whole = np.einsum("tm,tm,m->t", spectra, spectra, 1.0 / noise_variance)
        outside = np.maximum(whole - np.einsum("dt,dt->t", coordinates, coordinates), 0.0)
        return cls(frame, noise_variance, coordinates, outside)

    @cached_property
    def out_of(self) -> Array:
        """(axes, bands): coordinates @ out_of is a spectrum."""
        return np.asarray(self.frame.into * self.noise_variance)

    @cached_property
    def points(self) -> Array:
        """(pixels, axes): where distances are those between spectra, strongest direction first."""
        return np.asarray(self.coordinates.T @ self.frame.metric)

    @cached_property
    def sizes(self) -> Array:
        return self.frame.sizes(self.points)

    def place(self, spectra: Array) -> Array:
        """Any spectra, as `points`."""
        return np.asarray(spectra @ self.frame.into.T @ self.frame.metric)

    def take(self, pixels: NDArray[np.intp]) -> "Projection":
        return replace(self, coordinates=self.coordinates[:, pixels], outside=self.outside[pixels])

    def mixing_spread(self, n: int) -> float:
        """The variance of the variability along the mixing directions, over that of the noise."""
        mixing = np.linalg.qr(self.frame.metric[:, :n])[0]
        return float(np.median(self.frame.spreads @ mixing**2))


@dataclass(frozen=True, eq=False)
class SecondMoment:
    """What the pixels' second moment says, from which a frame can be made for any N."""

    spectra: Array
    noise_variance: Array
    axes: Array
    """Orthonormal once each band is scaled by its weight, strongest first."""
    variances: Array
    band_weights: Array
    rank: int
    """How many of the axes stand above the noise."""
    inliers: Array
    dark: float

    @classmethod
    def of(
        cls, spectra: Array, n: int, size: int, dark: float, noise_variance: Array | None = None
    ) -> "SecondMoment":
        """Expect about `n` materials, and at most `size` directions in all."""
        bands = spectra.shape[1]
        energy = np.einsum("tm,tm->t", spectra, spectra)
        sizes = _sizes(energy / np.mean(np.minimum(energy, 9.0 * np.quantile(energy, 0.99))), dark)
        inliers = _inlier_weights(spectra, energy, sizes, n)
        weights = inliers / sizes
        if n >= bands and noise_variance is None:
            # With no band to spare, only the abundances' sum leaves a direction for the noise.
            noise_variance = find_subspace(
                spectra - spectra.mean(axis=0), n, weights
            ).noise_variance
        found = find_subspace(
            spectra, size, weights, least_rank=size, noise_variance=noise_variance
        )
        noise = found.noise_variance
        heed = band_weights(noise, np.median(energy) / bands)
        # Axes below the noise come last, for a frame that needs more than stand above it.
        faint = np.where(np.arange(len(found.axes)) < found.rank, 1.0, 1e-3)[:, None]
        _, lengths, axes = np.linalg.svd(faint * found.axes * heed, full_matrices=False)
        variances = lengths**2 * np.average(1.0 / sizes, weights=inliers)
        return cls(spectra, noise, axes, variances, heed, found.rank, inliers, dark)

    def take(self, pixels: NDArray[np.intp]) -> "SecondMoment":
        """The same moment, for projecting only these pixels."""
        return replace(self, spectra=self.spectra[pixels], inliers=self.inliers[pixels])

    def project(self, n: int, size: int, hidden: float, known: Array | None = None) -> Projection:
        """The pixels in a frame of at most `size` axes, for `n` materials.

        `hidden` is the variance along each mixing direction, over that along the strongest other.
        The frame also takes in any `known` spectra, which may be too rare to stand above the noise.
        """
        deviation, variances = np.sqrt(self.noise_variance), self.variances.copy()
        size, variances[self.rank :] = min(size, max(self.rank, n)), 0.0
        variances[:n] = hidden * variances[n] if self.rank > n else 0.0
        white = self.axes / (self.band_weights * deviation)
        basis = _orthonormal(
            white[:size] if known is None else np.vstack([white[:size], known / deviation])
        )
        inside = white @ basis.T
        # Where nothing varies, the axes follow the signal: weak ones gain most from smoothing.
        guide = variances if variances.any() else self.variances
        spreads, rotation = np.linalg.eigh(inside.T @ (guide[:, None] * inside))
        spreads, basis = np.maximum(spreads[::-1], 0.0) * variances.any(), rotation.T[::-1] @ basis
        leftover = max(variances @ np.sum(white**2, axis=1) - spreads.sum(), 0.0)
        # The axes keep their order, and any that known spectra brought come last.
        weighted, axes = basis * deviation * self.band_weights, self.axes[:size]
        brought = np.linalg.svd(weighted - weighted @ axes.T @ axes, full_matrices=False)[2]
        metric = weighted @ np.linalg.qr(np.vstack([axes, brought])[: len(basis)].T)[0]
        frame = Frame(
            into=basis / deviation,
            spreads=spreads,
            leftover=leftover / max(len(deviation) - len(basis), 1),
            metric=metric,
            dark=self.dark,
        )
        seen = Projection.of(self.spectra, frame, self.noise_variance)
        usual = np.average(np.sum(seen.points**2, axis=1), weights=self.inliers)
        strong = white[: self.rank] @ basis.T
        signal = strong.T @ (self.variances[: self.rank, None] * strong)
        return replace(seen, frame=frame.replace(metric=metric / np.sqrt(usual)), signal=signal)


def band_weights(noise_variance: Array, mean_square: float) -> Array:
    """Each band's weight in how alike two spectra are: 1, or less if it is noisy."""
    return np.asarray((1.0 + noise_variance / (_NOISY_BAND**2 * mean_square + 1e-300)) ** -0.5)


def _sizes(energy: Array, dark: float) -> Array:
    return np.asarray((energy + dark**2) / (1.0 + dark**2))


def _orthonormal(rows: Array) -> Array:
    unit = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    _, lengths, basis = np.linalg.svd(unit, full_matrices=False)
    return np.asarray(basis[lengths > 1e-9])


def _inlier_weights(spectra: Array, energy: Array, sizes: Array, n: int) -> Array:
    """1 for most pixels, falling fast for lone ones far from the n strongest directions."""
    weights, some = np.ones(len(spectra)), slice(None, None, -(-len(spectra) // _SCREENED))
    for _ in range(2):
        scaled = spectra[some] * np.sqrt(weights / sizes)[some, None]
        inside = spectra @ (axes := principal_axes(scaled)[1][:n]).T
        outside = energy - np.einsum("tn,tn->t", inside, inside)
        outside = np.maximum(outside, 1e-11 * energy.mean()) / np.maximum(sizes, 1.0)
        weights = np.minimum(1.0, 3.0 * np.quantile(outside, 0.9) / outside) ** 2
    suspects = np.argsort(weights)[: min(_SUSPECTS, np.sum(weights < 1.0))]
    weights[suspects[_agreeing(spectra[suspects] - inside[suspects] @ axes)]] = 1.0
    # A glint would outweigh hundreds of other pixels.
    return np.asarray(weights / np.maximum(sizes / 9.0, 1.0))


def _agreeing(residuals: Array) -> NDArray[np.bool_]:
    """Which have at least two others like them. Each true outlier is wrong in its own way."""
    products = residuals @ residuals.T
    squares = np.diag(products)
    near = squares[:, None] + squares - 2.0 * products < _AGREEMENT**2 * squares[:, None]
    return np.asarray(near.sum(axis=1) > 2)
