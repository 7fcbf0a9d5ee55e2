"""What the reader of any format of library returns."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.bands import to_nanometres
from hsi_models.scenes.cube import MAX_BANDS, Floats

MAX_SPECTRA = 10_000
MAX_TEXT_BYTES = 64 << 20

_QUANTITY = r"(?:\brefl[a-z]*|\bunits?|\bscale[ _]?(?:factor)?|^)[\s_.:=,;(\[]*(?:in )?"
_TEN_THOUSAND = re.compile(
    _QUANTITY + r"(?:%\s*[*x]\s*100|(?:[*x\xd7]|0\s*(?:-|to)|scaled by)\s*10[, ]?000)\b"
    r"|\bscale[ _]?(?:factor)?[\s:=,;]*10,?000\b"
)
_PERCENT = re.compile(_QUANTITY + r"(?:%\s*(?:$|[)\]]|refl)|per ?cent|pct\b)")


class NoSpectraError(InputError):
    def __init__(self) -> None:
        super().__init__("it has no table of numbers; give wavelengths, then a column a material")


@dataclass(frozen=True)
class Contents:
    names: list[str]
    spectra: Floats
    """(spectra, samples)."""
    wavelengths: Floats | None
    units: str | None
    """Of the wavelengths, as the file gives them."""
    notes: tuple[str, ...] = ()
    attributes: dict[str, list[str]] = field(default_factory=dict)
    """What else the file says of each spectrum, by heading."""
    full_scale: float | None = None
    """What a label says that a reflectance of 1 is in `spectra`."""

    def in_nanometres(self, chosen: str | None) -> Contents:
        if self.wavelengths is not None:
            bad = np.flatnonzero(~((self.wavelengths > 0) & np.isfinite(self.wavelengths)))
            if bad.size:
                raise InputError(
                    f"the wavelength of sample {bad[0] + 1} is missing or not a positive number; "
                    "correct or remove it"
                )
        centres, notes = to_nanometres(self.wavelengths, self.spectra.shape[1], self.units, chosen)
        return replace(self, wavelengths=centres, units="nm", notes=self.notes + notes)

    def as_fractions(self, label: str) -> Contents:
        """Apply a scale that the format itself defines."""
        if (scale := labelled_scale([label])) is None:
            return self
        note = f"The values are {scale_name(scale)}, and are divided by {scale:,g}."
        return replace(self, spectra=self.spectra / scale, notes=(*self.notes, note))


def check_library_size(n_spectra: int, n_samples: int) -> None:
    if n_spectra == 0 or n_samples == 0:
        raise InputError("it holds no spectra; give wavelengths, and a column for each material")
    if n_spectra > MAX_SPECTRA or n_samples > MAX_BANDS:
        raise InputError(
            f"a library may have {MAX_SPECTRA:,} spectra of {MAX_BANDS:,} samples, "
            "and this one has more; check that it is a library, or keep fewer"
        )


def without_deleted(spectra: Floats) -> Floats:
    """The USGS marks a deleted channel with -1.23e34."""
    return np.where(np.abs(spectra) < 1e30, spectra, np.nan)


def labelled_scale(labels: Iterable[str]) -> float | None:
    """Read 'Reflectance (%)' as 100 and 'reflectance [*10000]' as 10,000, but not '20% clay'."""
    for label in labels:
        for pattern, scale in ((_TEN_THOUSAND, 1e4), (_PERCENT, 100.0)):
            if pattern.search(label[:200].strip().casefold()):
                return scale
    return None


def shared_scale(names: Iterable[str]) -> float | None:
    """The scale that every spectrum's heading gives, as 'sand (%)' does."""
    scales = {labelled_scale([name, *re.findall(r"[(\[][^(\[]*$", name)]) for name in names}
    return scales.pop() if len(scales) == 1 else None


def scale_name(scale: float) -> str:
    return "in percent" if scale == 100 else f"in 0 to {scale:,g}"
