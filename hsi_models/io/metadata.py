"""Add to a scene what a set of entries says about its bands.

A file may keep several sets. Each supplies only what the earlier ones left open.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hsi_models.io.bands import scaling, to_nanometres, unit_length, wavelengths_in_names
from hsi_models.io.entries import Entries, Entry, text_of
from hsi_models.io.hints import Hints
from hsi_models.scenes.cube import Floats
from hsi_models.scenes.scene import Scene

_MOST_NODATA = 8


def annotate(scene: Scene, values: Mapping[Any, Any], hints: Hints) -> Scene:
    """Take wavelengths, widths and scales if the scene has none, and add bad bands and no-data."""
    entries = Entries(values)
    scene = _with_scale(_with_wavelengths(scene, entries, hints), entries)
    for flags in entries.find("bbl"):
        if len(flags.numbers) == scene.shape[2]:
            scene = replace(scene, good_bands=scene.good_bands & (flags.numbers > 0))
        elif len(flags.numbers) > 1:
            scene = noted(scene, _misfit(flags, scene))
    declared = [np.unique(e.numbers)[:_MOST_NODATA] for e in entries.find("data ignore value")]
    nodata = np.concatenate([scene.data.nodata, *declared])
    distinct = dict.fromkeys(nodata[~np.isnan(nodata)].tolist())
    return replace(scene, data=replace(scene.data, nodata=tuple(distinct)))


def noted(scene: Scene, *notes: str) -> Scene:
    return replace(scene, notes=tuple(dict.fromkeys((*scene.notes, *notes))))


def _misfit(entry: Entry, scene: Scene) -> str:
    return f"The file's {entry.key!r} is ignored: it does not fit {scene.shape[2]} bands."


def _with_wavelengths(scene: Scene, entries: Entries, hints: Hints) -> Scene:
    n_bands = scene.shape[2]
    declared = text_of(entries.value("wavelength units"))
    lists = [e for e in entries.find("wavelength") if len(e.numbers) >= min(2, n_bands)]
    centres: Floats | None
    if lists:
        _, centres, units = min(lists, key=lambda entry: len(entry.numbers) != n_bands)
    else:
        centres, units = wavelengths_in_names(_names(entries.value("band names")))
    own, notes = to_nanometres(centres, n_bands, units or declared, hints.wavelength_units)
    if scene.wavelengths is None:
        scene = noted(replace(scene, wavelengths=own), *notes if not hints.n_wavelengths else ())

    widths = next((e for e in entries.find("fwhm") if len(e.numbers) >= min(2, n_bands)), None)
    if widths is None or scene.fwhm is not None:
        return scene
    if len(widths.numbers) == n_bands and ((widths.numbers > 0) & (widths.numbers < 1e30)).all():
        # Widths are in the units of the centres beside them, which may be wavenumbers.
        beside = None if own is None or centres is None else own / centres
        for length in (unit_length(widths.units), beside, unit_length(declared), 1.0, 1e3):
            if length is not None and _are_widths(fwhm := widths.numbers * length, scene):
                return replace(scene, fwhm=fwhm)
    return noted(scene, _misfit(widths, scene)) if widths.numbers.any() else scene


def _are_widths(fwhm: Floats, scene: Scene) -> bool:
    """A band is narrower than its wavelength, and not vastly narrower than the spacing."""
    if scene.wavelengths is None or len(fwhm) == 1:
        return bool(fwhm.min() > 0.05)
    spacing = np.quantile(np.diff(np.sort(scene.wavelengths)), 0.25)
    return bool((fwhm < scene.wavelengths).all() and np.median(fwhm) > spacing / 200)


def _names(value: Any) -> list[str]:
    if (text := text_of(value)) is not None:
        return text.strip("{} ").removesuffix(",").split(",")
    return [] if value is None else [text_of(name) or "" for name in np.ravel(value)]


def _with_scale(scene: Scene, entries: Entries) -> Scene:
    """A value is (stored * gain + offset) / reflectance scale factor."""
    cube, n_bands = scene.data, scene.shape[2]
    if cube.gain is not None or cube.offset is not None:
        return scene
    notes = []

    def by_band(name: str, default: float) -> Floats:
        for entry in entries.find(name):
            least = 0 if "factor" in name else -np.inf
            usable = (entry.numbers > least) & (entry.numbers < np.inf)
            if len(usable) in (1, n_bands) and usable.all():
                return np.resize(entry.numbers, n_bands)
            notes.append(_misfit(entry, scene))
        return np.full(n_bands, float(default))

    for prefix in ("data", "data reflectance"):
        gain, offset = by_band(f"{prefix} gain values", 1), by_band(f"{prefix} offset values", 0)
        if (gain != 1).any() or offset.any():
            break
    factor = by_band("reflectance scale factor", 1)
    with np.errstate(over="ignore"):
        if (factor != 1).any() and np.allclose(gain * factor, 1):
            notes.append("The gains and the reflectance scale factor are one scale, applied once.")
        else:
            gain, offset = gain / factor, offset / factor
    gains, offsets = scaling(gain, offset, n_bands)
    notes += [
        f"The file's {entry.key!r} is not applied: it does not say whether to multiply or divide."
        for entry in entries.find("scale factor")
        if gains is None and (entry.numbers != 1).any()
    ]
    return noted(replace(scene, data=replace(cube, gain=gains, offset=offsets)), *notes)
