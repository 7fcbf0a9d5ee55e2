"""What files say about their bands: wavelengths, quality flags and scale factors."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hsi_models.errors import InputError
from hsi_models.scenes.cube import Floats

_WAVENUMBER = 0.0
_NANOMETRES_IN = {
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1.0),
    **dict.fromkeys(("um", "\u03bcm", "micron", "micrometer", "micrometre"), 1e3),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e6),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e7),
    **dict.fromkeys(("m", "meter", "metre"), 1e9),
    "angstrom": 0.1,
    **dict.fromkeys(("cm-1", "cm^-1", "1/cm", "wavenumber"), _WAVENUMBER),
}
# Optical bands lie above this number in nanometres, and below it in micrometres.
_DIVIDE = 100
_NAMED_WAVELENGTH = re.compile(
    r"([0-9]+\.?[0-9]*) ?(nm|[u\u03bc]m|(?:nano|micro)met(?:er|re)s?)\b", re.IGNORECASE
)


def unit_length(units: str | None) -> float | None:
    """Return the nanometres in a unit: 0 for wavenumbers, None for a word that is no unit."""
    return _NANOMETRES_IN.get((units or "").strip().casefold().removesuffix("s"))


def check_units(units: str | None) -> None:
    if units is not None and unit_length(units) is None:
        raise InputError(f"{units!r} is not a unit of wavelength; choose nm, um or cm-1")


def to_nanometres(
    values: ArrayLike | None, n_bands: int, declared: str | None, chosen: str | None
) -> tuple[Floats | None, tuple[str, ...]]:
    """Convert a file's wavelengths, and say what was assumed. The user's `chosen` units win."""
    if values is None:
        return None, ()
    centres = np.asarray(values, dtype=float).ravel()
    if len(centres) != n_bands:
        return None, (f"The file's {len(centres)} wavelengths for {n_bands} bands are ignored.",)
    if not ((centres > 1e-30) & (centres < 1e30)).all():
        return None, ("The file's wavelengths are ignored: not all are positive numbers.",)

    length, notes = unit_length(chosen or declared), []
    likely, name = (1.0, "nanometres") if centres.max() > _DIVIDE else (1e3, "micrometres")
    if chosen is None and length is None:
        counted = centres[0] < _DIVIDE and (np.diff(centres) == 1).all() and centres[0] % 1 == 0
        if counted or (declared or "").strip().casefold() in ("index", "ghz", "mhz"):
            return None, ("The file's wavelengths are ignored: they are not lengths.",)
        notes.append(f"The wavelengths have no units, and are taken as {name}.")
        length = likely
    elif chosen is None and length in (1.0, 1e3) and length != likely:
        notes.append(f"The wavelengths are labelled {declared!r}, but are taken as {name}.")
        length = likely
    nanometres = centres * length if length else 1e7 / centres
    return nanometres, tuple(notes)


def wavelengths_in_names(names: list[str]) -> tuple[Floats | None, str | None]:
    """Read band names such as 'Band 3 (450.5 Nanometers)', if they all give a wavelength."""
    matches = [match for name in names if (match := _NAMED_WAVELENGTH.search(name[-80:]))]
    if not names or len(matches) < len(names):
        return None, None
    return np.array([float(match[1]) for match in matches]), matches[0][2]


def per_band(values: Any, n_bands: int, name: str) -> Floats:
    """Check a list of finite numbers, one for each band or one for them all."""
    numbers = np.asarray(values, dtype=float).ravel()
    if len(numbers) not in (1, n_bands):
        raise InputError(f"'{name}' has {len(numbers)} values for {n_bands} bands; correct it")
    if not np.isfinite(numbers).all():
        raise InputError(f"'{name}' holds a value that is not finite; correct it")
    return np.resize(numbers, n_bands)


def scaling(gain: Any, offset: Any, n_bands: int) -> tuple[Floats | None, Floats | None]:
    """Return a cube's gain and offset by band, each None if it would change nothing."""
    gains = per_band(1 if gain is None else gain, n_bands, "gain")
    offsets = per_band(0 if offset is None else offset, n_bands, "offset")
    return gains if (gains != 1).any() else None, offsets if offsets.any() else None
