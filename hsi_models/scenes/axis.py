"""Where bands lie: at wavelengths, wavenumbers, Raman shifts, energies or frequencies."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsi_models.errors import InputError
from hsi_models.scenes.cube import Floats


class Unit(NamedTuple):
    quantity: str
    symbol: str
    size: float
    """In nanometres for a wavelength, and otherwise in reciprocal centimetres."""


_ELECTRONVOLT, _TERAHERTZ = 8065.543937, 33.35640952
UNITS = {
    "nm": Unit("Wavelength", "nm", 1.0),
    "um": Unit("Wavelength", "um", 1e3),
    "cm-1": Unit("Wavenumber", "cm-1", 1.0),
    "raman": Unit("Raman shift", "cm-1", 1.0),
    "meV": Unit("Energy", "meV", _ELECTRONVOLT / 1e3),
    "eV": Unit("Energy", "eV", _ELECTRONVOLT),
    "keV": Unit("Energy", "keV", _ELECTRONVOLT * 1e3),
    "MHz": Unit("Frequency", "MHz", _TERAHERTZ / 1e6),
    "GHz": Unit("Frequency", "GHz", _TERAHERTZ / 1e3),
    "THz": Unit("Frequency", "THz", _TERAHERTZ),
}
LENGTHS = ("nm", "um")


@dataclass(frozen=True, eq=False)
class SpectralAxis:
    """The position of each band, in the unit in which it was measured.

    A wavelength w in nm is the wavenumber 1e7 / w in cm-1, and 1 eV is 8065.54 cm-1.

    Parameters
    ----------
    values : array of shape (bands,)
        In any order. All but wavelengths may pass through zero.
    unit : str
        "nm", "um", "cm-1", "raman" (a Raman shift in cm-1), "meV", "eV", "keV", "MHz", "GHz" or
        "THz".
    is_assumed : bool
        Whether nothing stated the unit, so that a library or a scene may still settle it.
    """

    values: Floats
    unit: str
    is_assumed: bool = False

    def __post_init__(self) -> None:
        if self.unit not in UNITS:
            raise InputError(f"{self.unit!r} is not a unit of an axis; choose {', '.join(UNITS)}")
        object.__setattr__(self, "values", np.asarray(self.values, dtype=float))

    @property
    def is_wavelength(self) -> bool:
        """Whether the unit is a length."""
        return self.unit in LENGTHS

    @property
    def wavelengths(self) -> Floats | None:
        """In nanometres, for wavelengths and for wavenumbers that are all positive."""
        is_optical = self.unit == "cm-1" and (self.values > 0).all()
        return self.to("nm") if self.is_wavelength or is_optical else None

    @property
    def symbol(self) -> str:
        """The unit as it is written after a number."""
        return UNITS[self.unit].symbol

    @property
    def key(self) -> str:
        """The quantity as the name of a column, such as 'raman_shift'."""
        return UNITS[self.unit].quantity.lower().replace(" ", "_")

    @property
    def label(self) -> str:
        """The quantity and its unit, such as 'Raman shift (cm-1)'."""
        return f"{UNITS[self.unit].quantity} ({self.symbol})"

    @property
    def span(self) -> str:
        """The two ends, such as '400 to 2500 nm'."""
        return f"{self.values.min():g} to {self.values.max():g} {self.symbol}"

    def is_near(self, other: SpectralAxis) -> bool:
        """Whether two axes have the same bands, to a hundredth of this one's range."""
        theirs = other.values if other.is_assumed else other.to(self.unit)
        return theirs.shape == self.values.shape and bool(
            (np.abs(theirs - self.values) <= np.ptp(self.values) / 100).all()
        )

    def to(self, unit: str) -> Floats:
        """Return the positions in another unit, NaN where that has no value."""
        own, other = UNITS[self.unit].size, UNITS[unit].size
        if self.is_wavelength == (unit in LENGTHS):
            return self.values * (own / other)
        return 1e7 / (np.where(self.values > 0, self.values, np.nan) * own) / other


def reconciled(
    wavelengths: Floats | None, axis: SpectralAxis | None
) -> tuple[Floats | None, SpectralAxis | None]:
    """Derive either from the other. Where they disagree, the wavelengths were put in later."""
    implied = None if axis is None else axis.wavelengths
    if wavelengths is None:
        return implied, axis
    is_same = implied is not None and np.array_equal(implied, wavelengths)
    return wavelengths, axis if is_same else SpectralAxis(wavelengths, "nm")
