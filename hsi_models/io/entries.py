"""Metadata as named entries, however their writer spelt the names and the numbers."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hsi_models.io.units import read_label
from hsi_models.scenes.cube import Floats

_UNIT = r"nm|um|(?:nano|micro)met(?:er|re)s?|microns?"
_CENTRE = r"(?:cent(?:er|re|ral)s?)"
# Patterns for a name in lower case, without its spaces and punctuation. The keys are ENVI's names.
_SPELLINGS = {
    "wavelength": (
        rf"(?:netcdfdim|sensor|radiation)?(?:band)?{_CENTRE}?"
        rf"(?:wavelength|wave?len|wave|wv?l|wv|lambda)s?{_CENTRE}?(?:3d|list|values)?"
        rf"|band{_CENTRE}|cwl"
    ),
    "wavelength units": r"(?:wavelength|wv?l|wavenumber|spectral)s?units?",
    "fwhm": r"(?:band)?fwhms?|band(?:width|pass)s?|fullwidth(?:at)?halfmax(?:imum)?",
    "bbl": r"bbl|badbands?(?:list|multipliers?)|good(?:wavelength|band)s?",
    "band names": r"bandnames?",
    "data ignore value": r"dataignorevalues?|nodata(?:value)?",
    "data gain values": r"datagains?(?:values?)?",
    "data offset values": r"dataoffsets?(?:values?)?",
    "data reflectance gain values": r"(?:data)?reflectance(?:gains?(?:values?)?|mult(?:band)?)",
    "data reflectance offset values": r"(?:data)?reflectance(?:offsets?(?:values?)?|add(?:band)?)",
    "reflectance scale factor": r"reflectancescal(?:e|ing)(?:factor)?",
    "scale factor": r"scal(?:e|ing)factor|scale",
    "add offset": r"(?:add)?offset",
    # Sentinel-2's.
    "count offset": r"(?:boa|radio)addoffset(?:values?(?:list)?|b(?:and)?(?:id)?[0-9]+a?)?",
    "quantification factor": r"(?:boa|l2aboa|l1ctoa)?quantification(?:value)?",
    "processing baseline": r"(?:s2)?processingbaseline",
}
_NAMES = {
    name: re.compile(rf"(?:{text})(?:(?:in)?({_UNIT}))?") for name, text in _SPELLINGS.items()
}
_TRAILING_UNIT = re.compile(rf"(?<=[0-9 .])({_UNIT})\b")


class Entry(NamedTuple):
    key: str
    """As the file spells it."""
    numbers: Floats
    """Empty if the value is not numbers."""
    units: str | None
    """Those that the key or the value names."""

    def misfit(self, n_bands: int) -> str:
        return f"The file's {self.key!r} is ignored: it does not fit {n_bands} bands."


@functools.lru_cache(maxsize=4096)
def meaning(key: Any) -> tuple[str | None, str | None]:
    """Return ENVI's name for a key, if it has one, and the units that the key ends in."""
    squashed = re.sub("[^a-z0-9]", "", _plain(str(key)))
    for name, pattern in _NAMES.items():
        if match := pattern.fullmatch(squashed):
            return name, match[1]
    label = read_label(str(key).removeprefix("NETCDF_DIM_"))
    # A bare 'shift' or 'rel' could be of anything.
    is_spectral = label.unit or re.search("raman.*shift|wavenum|energ", squashed)
    return "wavelength" if label.quantity and is_spectral else None, None


def text_of(value: Any) -> str | None:
    """Return an attribute as text, however HDF5 wrapped it."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value) if isinstance(value, str) else None


def numbers_of(value: Any) -> Floats:
    """Read numbers, or text that lists them. Anything else gives none."""
    if (text := text_of(value)) is not None:
        value = re.sub(r"[][{}(),;\"']", " ", _TRAILING_UNIT.sub("", _plain(text))).split()
    try:
        return np.asarray([] if value is None else value, dtype=float).ravel()
    except (TypeError, ValueError):
        return np.empty(0)


def _plain(text: str) -> str:
    return text.casefold().replace("\u03bc", "u")


class Entries:
    """The entries of one header, tag domain or set of attributes, found by ENVI's names."""

    def __init__(self, values: Mapping[Any, Any]) -> None:
        self._values = values
        self._meanings = {key: meaning(key) for key in values}

    def find(self, name: str) -> Iterator[Entry]:
        for key, (found, units) in self._meanings.items():
            if found == name:
                value = self._values[key]
                trailing = _TRAILING_UNIT.search(_plain(text_of(value) or ""))
                yield Entry(str(key), numbers_of(value), trailing[1] if trailing else units)

    def value(self, name: str) -> Any:
        keys = (key for key, (found, _) in self._meanings.items() if found == name)
        return next((self._values[key] for key in keys), None)
