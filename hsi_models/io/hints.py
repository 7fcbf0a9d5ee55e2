"""What the user says to settle what a file leaves open."""

from __future__ import annotations

from dataclasses import dataclass

from hsi_models.io.axes import SCENE_FLAG


@dataclass(frozen=True, kw_only=True)
class Hints:
    variable: str | None = None
    band_axis: int | None = None
    pixel_order: str | None = None
    wavelength_units: str | None = None
    units_flag: str = SCENE_FLAG
    """The flag that gives `wavelength_units`, for a note to name."""
    n_wavelengths: int | None = None
    """How many wavelengths the user gives in place of the file's."""
    keep_flagged: bool = False
    """Whether to leave a product's quality layers unapplied."""
    one_band: bool = False
    """Whether a matrix is an image, as a mask is, and not a table of spectra."""
