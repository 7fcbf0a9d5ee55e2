"""The measurements that a graph sees: valid pixels and usable bands, at unit size."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from turbograph.parameters import Array


@dataclass(frozen=True)
class Units:
    """scene = offset + scale * what the graph sees."""

    offset: float
    scale: float

    @classmethod
    def of(cls, spectra: NDArray[Any], *, remove_mean: bool) -> Self:
        values = spectra[np.isfinite(spectra)].astype(np.float64)
        peak = np.abs(values).max()  # Dividing first keeps the squares of any units finite.
        values /= peak
        offset = values.mean() if remove_mean else 0.0
        return cls(float(peak * offset), float(peak * np.sqrt(np.mean((values - offset) ** 2))))

    def inward(self, values: NDArray[Any]) -> Array:
        scaled = np.subtract(values, self.offset, dtype=np.float64)
        scaled /= self.scale
        return np.asarray(scaled)

    def outward(self, values: Array) -> Array:
        return self.offset + self.scale * values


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
        """From a block that `Screening.clean` gave. Without `units`, they are found from it."""
        spectra = values.reshape(valid.size, -1) if valid.all() else values[valid]
        units = units or Units.of(spectra, remove_mean=remove_mean)
        grid = valid if has_grid else unconnected(valid)
        return cls(units.inward(spectra), grid, np.asarray(positions, dtype=np.float64), units)

    @cached_property
    def complete(self) -> Array:
        """The spectra with missing entries interpolated, for methods that cannot skip them."""
        gappy = np.flatnonzero(np.isnan(self.spectra.sum(axis=1)))
        spectra = self.spectra.copy() if gappy.size else self.spectra
        for pixel in gappy:
            seen = np.isfinite(spectra[pixel])
            spectra[pixel] = np.interp(self.positions, self.positions[seen], spectra[pixel, seen])
        return spectra


def unconnected(valid: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """A grid in which no pixel has a neighbour, for a table of pixels in no order."""
    return np.column_stack([valid.reshape(-1), np.zeros(valid.size, bool)]).reshape(-1)
