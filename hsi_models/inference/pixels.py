"""The measurements that a graph sees: valid pixels and usable bands, at unit size."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hsi_models.scenes.cube import Floats
from turbograph.foundation.parameters import Array


@dataclass(frozen=True)
class Units:
    """scene = offset + scale * what the graph sees."""

    offset: float
    scale: float

    @classmethod
    def of(cls, spectra: NDArray[Any], *, remove_mean: bool) -> Self:
        finite = np.isfinite(spectra)
        values = (spectra.ravel() if finite.all() else spectra[finite]).astype(np.float64)
        peak = np.abs(values).max()  # Dividing first keeps the squares of any units finite.
        values /= peak
        offset = values.mean() if remove_mean else 0.0
        return cls(float(peak * offset), float(peak * np.sqrt(np.mean((values - offset) ** 2))))

    @property
    def zero(self) -> float:
        """The scene's zero, as the graph sees it."""
        return -self.offset / self.scale

    def inward(self, values: NDArray[Any]) -> Array:
        scaled = values.astype(np.float64)
        if self.offset:
            scaled -= self.offset
        scaled /= self.scale
        return scaled

    def outward(self, values: Array) -> Array:
        # What is zero but for the rounding of the offset comes back as exactly zero.
        shifted = values - self.zero
        return self.scale * np.where(np.abs(shifted) <= 1e-15 * abs(self.zero), 0.0, shifted)


@dataclass(frozen=True, eq=False)
class Pixels:
    spectra: Array
    """(pixels, bands), with NaN at missing entries."""
    grid: NDArray[np.bool_]
    """Its true entries, in C order, are the pixels. Pixels that touch in it are neighbours."""
    positions: Array
    """(bands,): neighbouring bands are 1 apart."""
    units: Units

    @classmethod
    def of(
        cls,
        values: NDArray[Any],
        valid: NDArray[np.bool_],
        positions: NDArray[Any],
        *,
        has_grid: bool,
        units: Units | None = None,
        remove_mean: bool = False,
    ) -> Self:
        """From a block that `Screening.clean` gave, or from the rows of its valid pixels.

        Without `units`, they are found from it.
        """
        spectra = values if values.ndim == valid.ndim else valid_rows(values, valid)
        units = units or Units.of(spectra, remove_mean=remove_mean)
        grid = valid if has_grid else unconnected(valid)
        return cls(units.inward(spectra), grid, np.asarray(positions, dtype=np.float64), units)

    def take(self, chosen: NDArray[np.intp]) -> "Pixels":
        """Some of the pixels, in order. The rest leave holes in the grid."""
        if len(chosen) == len(self.spectra):
            return self
        grid = np.zeros_like(self.grid)
        grid.flat[np.flatnonzero(self.grid)[chosen]] = True
        return Pixels(self.spectra[chosen], grid, self.positions, self.units)

    def uncentred(self, least_mean: float) -> "Pixels":
        """With a constant added, if the mean spectrum is shorter than this part of the RMS one.

        Centring puts the origin among the pixels, and mixtures no longer form a cone about it.
        Abundances that sum to one are the same about any other origin.
        """
        energy = np.einsum("tm,tm->", self.complete, self.complete) / len(self.complete)
        if np.sum(self.complete.mean(axis=0) ** 2) >= least_mean**2 * energy:
            return self
        shift, shrink = 2.0, np.sqrt(5.0)  # The RMS value is then 1 again.
        units = Units(self.units.offset - shift * self.units.scale, shrink * self.units.scale)
        return Pixels((self.spectra + shift) / shrink, self.grid, self.positions, units)

    @cached_property
    def complete(self) -> Array:
        """The spectra with missing entries interpolated, for methods that cannot skip them."""
        return interpolated(self.spectra, self.positions)

    @cached_property
    def first_innovation(self) -> float:
        """The paper's first eta: one less the correlation of neighbouring bands, at 10 dB SNR."""
        spectra = self.complete
        energy = np.einsum("tm,tm->m", spectra, spectra)
        signal = np.maximum(energy - energy.mean() / 11.0, 1e-3 * energy.mean())
        overlap = np.abs(np.einsum("tm,tm->m", spectra[:, :-1], spectra[:, 1:]))
        return float(1.0 - np.mean(overlap / signal[:-1]))


def valid_rows(values: Floats, valid: NDArray[np.bool_]) -> Floats:
    """(pixels, bands), without a copy if every pixel is valid."""
    return values.reshape(valid.size, -1) if valid.all() else values[valid]


def interpolated(spectra: Floats, positions: Floats) -> NDArray[Any]:
    """Fill each NaN on a line between its neighbours. Without any, `spectra` itself is returned."""
    if not np.isnan(spectra.max(initial=0.0)):
        return spectra
    bands, missing, filled = spectra.shape[1], np.flatnonzero(np.isnan(spectra)), spectra.copy()
    pixel, band = np.divmod(missing, bands)
    # Each run of missing bands lies between two that were seen, or at an end.
    starts = (np.diff(missing, prepend=-2) > 1) | (band == 0)
    run = np.cumsum(starts) - 1
    below, above = band[starts][run] - 1, band[np.roll(starts, -1)][run] + 1
    below, above = np.where(below < 0, above, below), np.where(above == bands, below, above)
    span = np.where(above == below, 1.0, positions[above] - positions[below])
    low, high = spectra[pixel, below], spectra[pixel, above]
    filled[pixel, band] = low + (high - low) * ((positions[band] - positions[below]) / span)
    return filled


def unconnected(valid: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """A grid in which no pixel has a neighbour, for a table of pixels in no order."""
    return np.column_stack([valid.reshape(-1), np.zeros(valid.size, bool)]).reshape(-1)
