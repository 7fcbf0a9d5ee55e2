"""What the headings of a table mean."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from hsi_models.io.units import read_label
from hsi_models.scenes.cube import Floats

_ROLES = {
    **dict.fromkeys(("band", "bands", "band number", "band name", "band id", "index"), "counter"),
    **dict.fromkeys(("channel", "channels", "chan", "channel number"), "counter"),
    **dict.fromkeys(("fwhm", "resolution", "bandwidth", "band width", "bandpass"), "width"),
}
# The best first.
_NAME_HEADINGS = (
    *("name", "names", "spectra names", "spectrum name", "sample name", "material name"),
    *("file name", "filename"),
)
_NAMELESS = re.compile(
    r"%? ?(refl[a-z]*|radiance|values?|intensit\w+|abs(orb\w+|orption)?|transmi\w+|emissivity"
    r"|counts|signal|data|spectrum|y|r|(?<=%)t)?"
    r"\W*(\(.*\)|\[.*\])?",
    re.IGNORECASE,
)
_IDENTIFIER = re.compile(
    r"(.* )?(f?id|ident\w*|no\.?|nr\.?|number|index|samples?|spectrum|spectra|plot|code|class"
    r"|names?|material|label|species|type|file|well|probe|time|t|pixel|row|col|column|endmember)"
)
_COORDINATES = {
    **dict.fromkeys(("x", "lon", "long", "longitude", "easting", "col", "column"), "x"),
    **dict.fromkeys(("y", "lat", "latitude", "northing", "row"), "y"),
}
# The apostrophe that keeps a spreadsheet from taking a name for a formula.
_GUARD = re.compile(r"(^|[;\t\n])'(?=[\s\"]{0,20}[=+\-@]|[\t\n])")


def meaning(heading: str) -> tuple[str | None, bool]:
    """Return what a column is for, if it is not a spectrum, and whether it names a unit."""
    label = read_label(heading)
    return "wavelength" if label.is_axis else _ROLES.get(label.rest), label.unit is not None


def is_identifier(heading: str) -> bool:
    """Whether a heading says that its cells tell samples apart."""
    return bool(_IDENTIFIER.fullmatch(_bare(heading)) or coordinate(heading))


def coordinate(heading: str) -> str | None:
    """'x' or 'y', for headings such as 'X (um)', 'pos_y' and 'latitude'."""
    words = re.sub(r"\b(pos(ition)?|coord(inate)?|stage|[\u03bcumn]?m)\b", "", _bare(heading))
    return _COORDINATES.get(words.strip(" .-/#"))


def _bare(heading: str) -> str:
    return re.sub(r" ?[(\[].*", "", folded(heading[:80]))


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


def looks_spectral(numbers: Floats, values: Floats, is_bare: bool = False) -> bool:
    """Whether numbers are an axis, and not one more spectrum beside these values.

    Those that have no label, and so are `is_bare`, may also show it by their even steps.
    """
    if not is_ordered(numbers):
        return False
    top, peak = np.nanmax(numbers), np.fmax.reduce(values, axis=None, initial=-np.inf)
    if np.nanmin(numbers) > 100 >= peak or (len(numbers) > 3 and top > 1.5 and top > 2 * peak > 0):
        return True
    steps = np.abs(np.diff(numbers))
    is_even = (
        len(steps) > 6 and np.mean(np.abs(steps - np.median(steps)) < np.median(steps) / 2) > 0.9
    )
    is_exact = is_even and np.ptp(steps) < 1e-3 * steps.max() and (numbers % 1 == 0).all()
    return bool(is_even and (is_bare or is_exact) and (top > 100 or top > 1.5 >= peak))
