"""What the headings of a table mean."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from hsi_models.io.bands import unit_length
from hsi_models.scenes.cube import Floats

_ROLES = {
    **dict.fromkeys(("wavelength", "wavelengths", "wave length", "wavelen"), "wavelength"),
    **dict.fromkeys(
        ("wavlen", "wl", "wvl", "wv", "wave", "waves", "lambda", "\u03bb"), "wavelength"
    ),
    **dict.fromkeys(("band", "bands", "band number", "channel", "index"), "counter"),
    **dict.fromkeys(("fwhm", "resolution", "bandwidth", "band width", "bandpass"), "width"),
}
# The best first.
_NAME_HEADINGS = (
    *("name", "names", "spectra names", "spectrum name", "sample name", "material name"),
    *("file name", "filename"),
)
_NAMELESS = re.compile(r"(refl[a-z]*|radiance|values?)?\W*", re.IGNORECASE)
# The apostrophe that keeps a spreadsheet from taking a name for a formula.
_GUARD = re.compile(r"(^|[;\t\n])'(?=[\s\"]{0,20}[=+\-@]|[\t\n])")


def meaning(heading: str) -> tuple[str | None, str | None]:
    """Return what a column is for, if it is not a spectrum, and any unit of length it names."""
    words = re.findall(r"[^\s_()\[\]/,]+", unicodedata.normalize("NFKC", heading).casefold())
    units = words.pop() if words and unit_length(words[-1]) is not None else None
    name = " ".join(word for word in words if word not in ("in", "center", "centre"))
    if units == "wavenumber" or name == "wavenumber":
        return "wavelength", "cm-1"
    return "wavelength" if units and not name else _ROLES.get(name), units


def folded(heading: str) -> str:
    """One spelling for 'Spectra_Names' and 'spectra names'."""
    return " ".join(unicodedata.normalize("NFKC", heading).replace("_", " ").casefold().split())


def find_names(headings: Sequence[str]) -> int | None:
    """Which heading says that it gives the spectra's names."""
    keys = [folded(heading) for heading in headings]
    return next((keys.index(key) for key in _NAME_HEADINGS if key in keys), None)


def is_nameless(heading: str) -> bool:
    """Whether a heading says only what was measured, and not of what."""
    return _NAMELESS.fullmatch(heading) is not None


def as_name(cell: str) -> str:
    return _GUARD.sub(r"\1", unicodedata.normalize("NFC", cell))


def is_ordered(values: Floats) -> bool:
    """Whether values rise or fall throughout, but for a few steps where detectors overlap."""
    steps = np.sign(np.diff(values[np.isfinite(values)]))
    return bool(steps.size and abs(steps.mean()) > 0.8)


def looks_spectral(values: Floats, others: Floats) -> bool:
    return is_ordered(values) and bool(values.min() > 100 and not (others > 100).any())
