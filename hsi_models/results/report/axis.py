"""The axis along which spectra are drawn."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hsi_models.results.record import Map, Record
from hsi_models.scenes.spacing import local_spacing


@dataclass(frozen=True)
class BandAxis:
    places: Map
    """(bands,): each band's position or number, in the scene's order."""
    label: str = "Band"
    symbol: str | None = None
    """Of the unit. None if the bands are only counted."""

    @classmethod
    def of(cls, result: Record, band_numbers: NDArray[np.int64] | None = None) -> Self:
        if result.axis is not None:
            return cls(result.axis.values, result.axis.label, result.axis.symbol)
        if result.wavelengths is not None:
            return cls(np.asarray(result.wavelengths, float), "Wavelength (nm)", "nm")
        counted = np.arange(1, result.endmembers.shape[1] + 1)
        return cls((counted if band_numbers is None else band_numbers).astype(float))

    @property
    def order(self) -> NDArray[np.intp]:
        return np.argsort(self.places, kind="stable")

    @property
    def gaps(self) -> NDArray[np.intp]:
        """Which of the ordered bands come after a gap."""
        steps = np.diff(self.places[self.order])
        if not steps.size:
            return np.empty(0, np.intp)
        # Where detectors overlap the local step is short, and where they change it may double.
        usual = np.maximum(local_spacing(steps), np.median(steps))
        return 1 + np.flatnonzero(steps > (2.5 if self.symbol else 1.5) * usual)

    def name(self, band: int) -> str:
        place = self.places[band]
        number = f"{place:.0f}" if abs(place) >= 100 else f"{place:.3g}"
        return f"{number} {self.symbol}" if self.symbol else f"band {number}"

    def arrange(self, *curves: Map, run: int = 1) -> list[Map]:
        """The places and the curves in order, NaN at each gap, averaged over `run` bands."""
        arranged = [
            np.insert(values[..., self.order].astype(float), self.gaps, np.nan, axis=-1)
            for values in (self.places, *curves)
        ]
        starts = np.arange(0, len(arranged[0]), run)
        counts = np.diff(starts, append=len(arranged[0]))
        return [np.add.reduceat(values, starts, axis=-1) / counts for values in arranged]
