"""Bring a library's spectra to a scene's bands: by their names, their positions or their order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.axes import LIBRARY_FLAG, SCENE_FLAG, reconcile
from hsi_models.io.band_names import are_counters, pair_by_name, pair_by_position, standard_name
from hsi_models.io.libraries.resampling import SAME, blanked_samples, resample
from hsi_models.scenes.axis import SpectralAxis
from hsi_models.scenes.cube import Floats

_FEW = 25  # more bands than this are not those of a sensor that names them


class Side(NamedTuple):
    """What a library or a scene knows of its bands."""

    n_bands: int
    axis: SpectralAxis | None
    names: Sequence[str] | None = None
    fwhm: Floats | None = None


def match(spectra: Floats, library: Side, scene: Side) -> tuple[Floats, tuple[str, ...]]:
    """Return (spectra, the scene's bands), and notes on what was assumed."""
    pairs = _pairs(library, scene)
    if pairs is not None:
        padded = np.c_[spectra, np.full(len(spectra), np.nan)]
        labels = scene.names or [f"{k + 1}" for k in range(scene.n_bands)]
        lacking = [label for label, k in zip(labels, pairs, strict=True) if k is None]
        notes = [f"The library lacks the scene's bands {_listed(lacking)}."] * bool(lacking)
        if pairs != list(range(library.n_bands)):
            notes.append("The library's bands are matched with the scene's by name.")
        return padded[:, [-1 if k is None else k for k in pairs]], tuple(notes)
    if library.axis is not None and scene.axis is not None:
        own, theirs, said = reconcile(library.axis, scene.axis)
        return _resampled(spectra, own, theirs, scene.fwhm if theirs is scene.axis else None), said
    named = [side.names for side in (library, scene) if side.names and not are_counters(side.names)]
    if library.n_bands != scene.n_bands:
        bare = "scene" if scene.axis is None else "library"
        raise InputError(
            f"the library has {library.n_bands} bands and the scene {scene.n_bands}, but the "
            f"{bare} has no wavelengths to match them by{', and names do not tell' * bool(named)}; "
            "give a library in the scene's bands"
            + ", or the scene's wavelengths with --wavelengths FILE"
            * (library.axis is not None)
        )
    notes = [
        f"The library's bands are taken to be the scene's, in the same order: nothing pairs "
        f"{_listed(names)} with the other's bands."
        for names in named[:1]
    ]
    return np.array(spectra, dtype=float), tuple(notes)


def is_transposed(names: Sequence[str], library: Side, scene: Side) -> bool:
    """Whether a table's rows, read as spectra, bear the names of the scene's bands."""
    if library.axis or not (library.names and scene.names):
        return False
    bands = set(map(standard_name, scene.names))
    rows, columns = (len(bands & set(map(standard_name, each))) for each in (names, library.names))
    return rows > max(1, columns, len(bands) / 2, len(names) / 2)


def _pairs(library: Side, scene: Side) -> list[int | None] | None:
    """For each of the scene's bands the library's, where names tell and positions do not."""
    if library.names and scene.names and not (library.axis and scene.axis):
        sets = [set(map(standard_name, side.names or ())) for side in (library, scene)]
        # 'Band 1' to 'Band 6' may well be a stack of B2 to B7.
        is_counted = are_counters(scene.names) or are_counters(library.names)
        is_doubtful = is_counted and sets[0] != sets[1] and library.n_bands == scene.n_bands
        if not is_doubtful and (pairs := pair_by_name(scene.names, library.names)):
            return pairs
    if max(library.n_bands, scene.n_bands) > _FEW:
        return None
    own, theirs = (side.axis.wavelengths if side.axis else None for side in (library, scene))
    if library.names and theirs is not None and own is None:
        found = pair_by_position(library.names, theirs)
        return found and [found.index(k) if k in found else None for k in range(scene.n_bands)]
    if scene.names and own is not None and (pairs := pair_by_position(scene.names, own)):
        # Names such as 'Band 1' do not overrule the scene's own wavelengths.
        found = [None] * scene.n_bands if theirs is None else pair_by_position(scene.names, theirs)
        return pairs if theirs is None or found == list(range(scene.n_bands)) else None
    return None


def _resampled(
    spectra: Floats, own: SpectralAxis, theirs: SpectralAxis, fwhm: Floats | None
) -> Floats:
    """The work is done in the scene's unit, in which its bands are about even."""
    unit = "nm" if theirs.is_wavelength else theirs.unit
    samples, centres = own.to(unit), theirs.to(unit)
    if centres.shape == samples.shape and np.allclose(centres, samples, SAME):
        return np.array(spectra, dtype=float)
    if fwhm is not None:
        fwhm = fwhm * centres / theirs.to("nm")
    placed = np.isfinite(samples)
    spectra = np.where(blanked_samples(spectra), np.nan, spectra)[:, placed]
    found = resample(samples[placed], spectra, centres, fwhm) if placed.any() else np.array(np.nan)
    if np.isnan(found).all():
        raise InputError(
            f"the library ({own.span}) covers no band of the scene ({theirs.span}); if a unit is "
            f"wrong, give the library's with {LIBRARY_FLAG}, or the scene's with {SCENE_FLAG}: "
            "nm, um, cm-1 (wavenumbers), raman or eV"
        )
    return found


def _listed(names: Sequence[str]) -> str:
    return ", ".join([name[:20] for name in names[:13]] + ["..."] * (len(names) > 13))
