"""What the reader of a table, or of any format of library, returns."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.axes import LIBRARY_FLAG, decide_axis, is_counter
from hsi_models.scenes.axis import SpectralAxis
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
    positions: Floats | None = None
    """(samples,), as the file gives them."""
    labels: tuple[str | None, ...] = ()
    """What the file says that they are."""
    notes: tuple[str, ...] = ()
    attributes: dict[str, list[str]] = field(default_factory=dict)
    """What else the file says of each spectrum, by heading."""
    full_scale: float | None = None
    """What a label says that a reflectance of 1 is in `spectra`."""
    band_names: tuple[str, ...] | None = None
    axis: SpectralAxis | None = None
    """The positions, once their unit is decided."""

    def with_axis(self, chosen: str | None, flag: str = LIBRARY_FLAG) -> Contents:
        if (places := self.positions) is None:
            return self
        axis, notes = decide_axis(places, len(places), *self.labels, chosen=chosen, flag=flag)
        bad = np.flatnonzero(~np.isfinite(places))
        bad = bad if bad.size else np.flatnonzero(places <= 0)
        if axis is None and bad.size and not is_counter(places):
            raise InputError(
                f"the wavelength of sample {bad[0] + 1} is missing or not a positive number; "
                "correct or remove it, or head a Raman shift so"
            )
        return replace(self, axis=axis).noted(*notes)

    def noted(self, *notes: str) -> Contents:
        return replace(self, notes=(*self.notes, *notes))

    def only(self, rows: list[int]) -> Contents:
        attributes = {key: [cells[k] for k in rows] for key, cells in self.attributes.items()}
        names = [self.names[k] for k in rows]
        return replace(self, names=names, spectra=self.spectra[rows], attributes=attributes)

    def as_fractions(self, label: str) -> Contents:
        """Apply a scale that the format itself defines."""
        return self.divided(labelled_scale([label]))

    def divided(self, scale: float | None) -> Contents:
        if scale is None:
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
    """The USGS marks a deleted channel with -1.23e34, and convolving leaves a fraction of that."""
    size = np.abs(spectra)
    usual = np.median(size[size < 1e30]) if (size < 1e30).any() else 0
    return np.where((size < 1e30) & (spectra > -max(1e6 * min(usual, 1e9), 10)), spectra, np.nan)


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
