"""The one place that decides what a list of band positions is, and in which unit.

The user's word comes first, then the file's. Only bare numbers are guessed at: by their size,
and again when a library meets a scene.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hsi_models.errors import InputError
from hsi_models.io.units import is_unit, stated_unit
from hsi_models.scenes.axis import UNITS, SpectralAxis
from hsi_models.scenes.cube import Floats

SCENE_FLAG, LIBRARY_FLAG = "--wavelength-units", "--library-units"

# Optical bands lie above this number in nanometres, and below it in micrometres.
_DIVIDE = 100
_SOLAR_NM = 180, 2600
_NAMES = {"nm": "nanometres", "um": "micrometres", "cm-1": "wavenumbers (cm-1)"}


def check_units(units: str | None) -> None:
    if units is not None and not is_unit(units):
        raise InputError(f"{units!r} is not a unit of wavelength; choose nm, um, cm-1, raman or eV")


def decide_axis(
    values: ArrayLike | None,
    n_bands: int,
    *stated: str | None,
    chosen: str | None = None,
    flag: str = SCENE_FLAG,
) -> tuple[SpectralAxis | None, tuple[str, ...]]:
    """Give a file's positions their unit, and say what was assumed.

    `stated` are the file's labels for them. `chosen` is the user's unit, which `flag` sets.
    """
    if values is None:
        return None, ()
    places = np.asarray(values, dtype=float).ravel()
    if len(places) != n_bands:
        return None, (f"The file's {len(places)} wavelengths for {n_bands} bands are ignored.",)
    unit = stated_unit(chosen) or stated_unit(*stated)
    is_length = unit is None or unit[0] == "nm"
    if not (np.abs(places) < 1e30).all() or (n_bands > 1 and not places.any()):
        return None, ("The file's wavelengths are ignored: not all are positive numbers.",)
    if unit is None and is_counter(places, *stated):
        return None, ("The file's wavelengths are ignored: they are not lengths.",)
    if unit is None and _passes_through_zero(places):
        axis = SpectralAxis(places, "raman", is_assumed=True)
        return axis, (assumption(axis, flag),)
    if is_length and not (places > 1e-30).all():
        return None, ("The file's wavelengths are ignored: not all are positive numbers.",)
    if unit is None:
        axis = SpectralAxis(places, "nm" if places.max() > _DIVIDE else "um", is_assumed=True)
        return axis, (assumption(axis, flag),)
    axis = SpectralAxis(places * unit[1], unit[0])
    looks = {("nm", 1e3): places.min() > _DIVIDE, ("nm", 1.0): places.max() < _DIVIDE / 4}
    if chosen is None and looks.get(unit):
        said, other = ("nm", "um") if unit[1] == 1 else ("um", "nm")
        return axis, (
            f"The wavelengths are read as the {_NAMES[said]} that the file states, though "
            f"{places.min():g} to {places.max():g} is more usual in {_NAMES[other]}. "
            f"If the file is wrong, give {flag} {other}.",
        )
    return axis, ()


def is_counter(places: ArrayLike, *stated: str | None) -> bool:
    """Whether bare numbers only count the bands."""
    numbers = np.asarray(places)
    counts = 0 <= numbers[0] < _DIVIDE and numbers[0] % 1 == 0 and (np.diff(numbers) == 1).all()
    return bool(counts) or any((text or "").strip().casefold() == "index" for text in stated)


def assumption(axis: SpectralAxis, flag: str) -> str:
    """The note on a unit that was guessed."""
    return (
        f"The wavelengths have no units, and are taken as {_name(axis.unit)}. "
        f"If they are in another unit, give {flag}."
    )


def reconcile(
    library: SpectralAxis, scene: SpectralAxis
) -> tuple[SpectralAxis, SpectralAxis, tuple[str, ...]]:
    """Read a bare axis in the unit in which the library covers the most of the scene."""
    if library.is_assumed:
        # Of equals the first is taken: two files of one instrument share their unit.
        units = [scene.unit, library.unit, "nm", "um", *["cm-1"] * (not _is_solar(library))]
        best = max((replace(library, unit=u) for u in units), key=lambda a: _overlap(a, scene))
        if best.unit != library.unit and _overlap(best, scene):
            note = (
                f"The library's axis has no unit, and fits the scene's as {_name(best.unit)}. "
                f"If it is in another unit, give {LIBRARY_FLAG}."
            )
            return best, scene, (note,)
    elif scene.is_assumed:
        units = [library.unit, scene.unit] if not library.is_wavelength else [scene.unit]
        best = max((replace(scene, unit=u) for u in units), key=lambda a: _overlap(library, a))
        if best.unit != scene.unit and _overlap(library, best):
            note = (
                f"The scene's axis has no unit, and fits the library's as {_name(best.unit)}. "
                f"To have the result say so too, give {SCENE_FLAG} {best.unit}."
            )
            return library, best, (note,)
    return library, scene, ()


def _name(unit: str) -> str:
    return _NAMES.get(unit) or f"{UNITS[unit].quantity} in {UNITS[unit].symbol}"


def _passes_through_zero(places: Floats) -> bool:
    """As a Raman shift does. A wavelength of zero for a dead band is out of step with the rest."""
    steps = np.diff(places)
    is_even = len(steps) > 2 and (steps * steps[0] > 0).all()
    return bool(is_even and places.min() <= 0 and abs(steps).max() < 5 * np.median(abs(steps)))


def _is_solar(axis: SpectralAxis) -> bool:
    """A field spectrum in nanometres would cover a thermal scene too, if read as wavenumbers."""
    return bool(_SOLAR_NM[0] <= axis.values[0] < axis.values[-1] <= _SOLAR_NM[1])


def _overlap(library: SpectralAxis, scene: SpectralAxis) -> float:
    """The share of the scene's bands between the library's ends, to the nearest twentieth."""
    places = scene.to(library.unit)
    low, high = library.values.min(), library.values.max()
    leeway = 1e-6 * (high - low)
    return float(np.ceil(20 * np.mean((low - leeway <= places) & (places <= high + leeway))) / 20)
