"""Read the unit of a spectral axis, however it is typed."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

_METRE = "met(?:er|re)s?"
# A pattern for each spelling, with the unit that it is a multiple of.
_SPELLINGS = {
    f"nms?|nano(?:{_METRE}|n)|millimicrons?": ("nm", 1.0),
    f"ums?|mum?|\u03bc|microm|microns?|mi[ck]ro{_METRE}": ("nm", 1e3),
    f"mm|milli{_METRE}": ("nm", 1e6),
    f"cm|centi{_METRE}": ("nm", 1e7),
    f"m|{_METRE}": ("nm", 1e9),
    f"pm|pico{_METRE}": ("nm", 1e-3),
    "angstro?e?ms?": ("nm", 0.1),
    "percm|rcm|icm|kaysers?": ("cm-1", 1.0),
    "perm": ("cm-1", 1e-2),
    "permm": ("cm-1", 10.0),
    "perum": ("cm-1", 1e4),
    "pernm": ("cm-1", 1e7),
    "ev|electronvolts?": ("eV", 1.0),
    "hz|hertz": ("MHz", 1e-6),
    **{name.lower(): (name, 1.0) for name in ("meV", "keV", "MHz", "GHz", "THz")},
}
_QUANTITIES = {
    "raman": r"raman(?:shifts?)?|(?:stokes)?shifts?|(?:rel|relative|delta)(?:wavenumbers?)?",
    "cm-1": r"wave?num(?:ber)?s?|wavenos?|wn|wellenzahl(?:en)?|nombredonde|numerod[ei]onda"
    r"|\u6ce2\u6570",
    "eV": r"(?:photon|binding|kinetic)?energ(?:y|ies)(?:loss)?",
    "frequency": r"freq(?:uency|uencies)?",
    "wavelength": r"wave?len(?:gth|ght)?s?|wv?l|wv|waves?|lambda|\u03bb|wellenla?e?nge"
    r"|longueurdonde|longituddeonda|lunghezzadonda|comprimentodeonda|\u6ce2[\u957f\u9577]",
}
_LENGTH = rf"(?:centi{_METRE}|[cmun]?m)"
_RECIPROCAL = re.compile(
    rf"(?<![a-z])(?:(?:(?<![0-9])1 ?/|1_|per|inverse|inv|reciprocal)[ _.]?({_LENGTH})(?![a-z])"
    rf"|({_LENGTH})[ ^*{{($_.-]*(?:<sup>-)?1(?![0-9])(?:</sup>)?)|(?<=[\[(])/(cm)|^/(cm)"
)
_UNIT = "|".join(_SPELLINGS)
_LABELS = {
    quantity: re.compile(rf"(?:band)?(?:{text})(?:axis|values?)?(?:rel)?(?:in)?({_UNIT})?")
    for quantity, text in _QUANTITIES.items()
}
_FILLERS = {
    *("in", "center", "centre", "central", "centers", "centres", "mathrm"),
    *("air", "vac", "vacuum", "calibrated", "corrected", "nominal"),
}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


class Label(NamedTuple):
    """What a heading, a key or a `units` attribute says."""

    quantity: str | None
    unit: tuple[str, float] | None
    """One of `UNITS`, and how many of that it is."""
    rest: str
    """Its other words."""

    @property
    def is_axis(self) -> bool:
        """Whether it names a spectral quantity, or is nothing but a unit."""
        return self.quantity is not None or (self.unit is not None and not self.rest)


def read_label(text: str | None) -> Label:
    """Read 'Wavenumber [1/cm]', 'wavelength_um', 'Raman shift' or 'nm'."""
    plain = _plain(text or "")
    # A unit in brackets may stand anywhere, and is moved to the end.
    if inner := next((m for m in _BRACKETED.finditer(plain) if _unit(m[1].strip())), None):
        plain = f"{plain[: inner.start()]} {plain[inner.end() :]} {inner[1]}"
    words = [word for word in re.findall(r"[^\W_]+", plain) if word not in _FILLERS]
    for quantity, pattern in _LABELS.items():
        if match := pattern.fullmatch("".join(words)):
            return Label(quantity, _unit(match[1] or ""), "")
    if unit := _unit("".join(words)):
        return Label(None, unit, "")
    # 'a.u.' and the like follow the unit of the values, so only the last word can be the axis's.
    unit = _unit(words[-1]) if words else None
    rest = " ".join(words[:-1] if unit else words)
    if unit and unit[0] == "cm-1" and "raman" in rest:
        return Label("raman", unit, rest)
    # An x in micrometres may be a place on a stage, but one in cm-1 is not.
    is_symbol = unit and unit[0] != "nm" and re.fullmatch("[xkve\u03bd\u03c3\u03c9]|nu", rest)
    return Label(None, unit, "" if is_symbol else rest)


def stated_unit(*texts: str | None) -> tuple[str, float] | None:
    """The unit that some labels state between them. The first to name one wins."""
    labels = [read_label(text) for text in texts]
    quantities = [label.quantity for label in labels]
    unit = next((label.unit for label in labels if label.unit), None)
    implied = next((name for name in ("raman", "cm-1", "eV") if name in quantities), None)
    # 'Wavenumber (cm)' has lost its superscript.
    if unit is None or (unit == ("nm", 1e7) and implied in ("raman", "cm-1")):
        return (implied, 1.0) if implied else None
    return ("raman", unit[1]) if unit[0] == "cm-1" and implied == "raman" else unit


def is_unit(text: str | None) -> bool:
    """Whether a text states a unit, and nothing else."""
    return read_label(text).is_axis and stated_unit(text) is not None


def _unit(word: str) -> tuple[str, float] | None:
    return next((unit for text, unit in _SPELLINGS.items() if re.fullmatch(text, word)), None)


def _plain(text: str) -> str:
    text = re.sub(r"(?<=[\[(])A(?=[\])])|(?<![A-Za-z])\xc5(?![A-Za-z])", "angstrom", text[:200])
    text = unicodedata.normalize("NFKD", text.replace("\u212b", "angstrom")).casefold()
    text = re.sub("[\u0300-\u036f]", "", text).replace("\u03b4", "delta ")
    # The micro sign, also as LaTeX and as a wrong encoding leave it.
    text = re.sub(r"(?:a?\u03bc|\$?\\mu\$? ?|[?\ufffd]+)(?=m)", "u", text)
    text = re.sub("[\u2010-\u2015\u2212]", "-", text)
    text = re.sub("(?<=[a-z]{4})(?=cm)", " ", text)
    return _RECIPROCAL.sub(_as_word, text)


def _as_word(match: re.Match[str]) -> str:
    length = next(filter(None, match.groups()))
    return f" per{'cm' if length.startswith('centi') else length} "
