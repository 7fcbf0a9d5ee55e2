"""Add to a scene what sets of entries say about its bands.

A file may keep several sets. Each supplies only what the earlier ones left open.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from hsi_models.io.axes import decide_axis
from hsi_models.io.band_names import positions_in_names, sensor_of
from hsi_models.io.entries import Entries, text_of
from hsi_models.io.hints import Hints
from hsi_models.io.scaling import with_stated_scale
from hsi_models.io.units import stated_unit
from hsi_models.scenes.cube import Floats
from hsi_models.scenes.scene import Scene

_MOST_NODATA = 8

EntrySet = Mapping[Any, Any]


def annotate(scene: Scene, sets: EntrySet | Sequence[EntrySet], hints: Hints) -> Scene:
    """Take an axis, names, widths and a scale if the scene has none. Add bad bands and no-data."""
    sets = [sets] if isinstance(sets, Mapping) else sets
    found = [Entries(values) for values in sets]
    for entries in found:
        scene = _with_nodata(_with_axis(_with_names(scene, entries), entries, hints), entries)
    scene, notes = with_stated_scale(scene, sets)
    return reduce(_with_bad_bands, found, noted(scene, *notes))


def noted(scene: Scene, *notes: str) -> Scene:
    return replace(scene, notes=tuple(dict.fromkeys((*scene.notes, *notes))))


def with_sensor_bands(scene: Scene) -> Scene:
    """Give a scene that has only names for its bands those of the sensor that they prove."""
    if scene.axis is not None or not (found := sensor_of(scene.band_names or ())):
        return scene
    sensor, bands = found
    centres, widths = np.array([band[:2] for band in bands], float).T
    note = f"The bands are named as those of {sensor}, and are given its nominal wavelengths."
    return noted(replace(scene, wavelengths=centres, fwhm=widths), note)


def _with_bad_bands(scene: Scene, entries: Entries) -> Scene:
    for flags in entries.find("bbl"):
        if len(flags.numbers) == scene.shape[2]:
            scene = replace(scene, good_bands=scene.good_bands & (flags.numbers > 0))
        elif len(flags.numbers) > 1:
            scene = noted(scene, flags.misfit(scene.shape[2]))
    return scene


def _with_nodata(scene: Scene, entries: Entries) -> Scene:
    declared = [np.unique(e.numbers)[:_MOST_NODATA] for e in entries.find("data ignore value")]
    nodata = np.concatenate([scene.data.nodata, *declared])
    distinct = dict.fromkeys(nodata[~np.isnan(nodata)].tolist())
    return replace(scene, data=replace(scene.data, nodata=tuple(distinct)))


def _with_names(scene: Scene, entries: Entries) -> Scene:
    names = _names(entries.value("band names"))
    is_usable = len(set(names)) == len(names) == scene.shape[2] and all(names)
    return replace(scene, band_names=tuple(names)) if is_usable and not scene.band_names else scene


def _with_axis(scene: Scene, entries: Entries, hints: Hints) -> Scene:
    n_bands = scene.shape[2]
    declared = text_of(entries.value("wavelength units"))
    lists = [e for e in entries.find("wavelength") if len(e.numbers) >= min(2, n_bands)]
    centres: Floats | None
    if lists:
        key, centres, units = min(lists, key=lambda entry: len(entry.numbers) != n_bands)
    else:
        key, (centres, units) = "", positions_in_names(_names(entries.value("band names")))
    own, notes = decide_axis(
        centres, n_bands, units, key, declared, chosen=hints.wavelength_units, flag=hints.units_flag
    )
    if scene.axis is None:
        scene = noted(replace(scene, axis=own), *notes if not hints.n_wavelengths else ())

    widths = next((e for e in entries.find("fwhm") if len(e.numbers) >= min(2, n_bands)), None)
    if widths is None or scene.fwhm is not None or (scene.axis and scene.wavelengths is None):
        return scene
    if len(widths.numbers) == n_bands and ((widths.numbers > 0) & (widths.numbers < 1e30)).all():
        # Widths are in the units of the centres beside them, which may be wavenumbers.
        beside = None if own is None or centres is None else own.to("nm") / centres
        for length in (_nanometres(widths.units), beside, _nanometres(declared), 1.0, 1e3):
            if length is not None and _are_widths(fwhm := widths.numbers * length, scene):
                return replace(scene, fwhm=fwhm)
    return noted(scene, widths.misfit(n_bands)) if widths.numbers.any() else scene


def _nanometres(units: str | None) -> float | None:
    unit = stated_unit(units)
    return unit[1] if unit and unit[0] == "nm" else None


def _are_widths(fwhm: Floats, scene: Scene) -> bool:
    """A band is narrower than its wavelength, and not vastly narrower than the spacing."""
    if scene.wavelengths is None or len(fwhm) == 1:
        return bool(fwhm.min() > 0.05)
    spacing = np.quantile(np.diff(np.sort(scene.wavelengths)), 0.25)
    return bool((fwhm < scene.wavelengths).all() and np.median(fwhm) > spacing / 200)


def _names(value: Any) -> list[str]:
    if (text := text_of(value)) is not None:
        return [name.strip() for name in text.strip("{} ").removesuffix(",").split(",")]
    return [] if value is None else [(text_of(name) or "").strip() for name in np.ravel(value)]
