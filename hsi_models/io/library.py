"""Spectral libraries: read them, bring them to a scene's bands, and name spectra from them."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsi_models.errors import InputError
from hsi_models.io.bands import check_units, to_nanometres
from hsi_models.io.formats.envi import describe, raw_store
from hsi_models.io.formats.envi_header import find_data, find_header, read_header
from hsi_models.io.libraries.tables import check_library_size, parse_table
from hsi_models.io.stores import Layout, RawStore, reading
from hsi_models.io.text import read_text
from hsi_models.io.variables import Hints
from hsi_models.scenes.cube import Floats
from hsi_models.scenes.spacing import local_spacing

MAX_TABLE_BYTES = 64 << 20
_SAME = 1e-6  # wavelengths this close, relatively, are one band
_GAP = 3.5  # a step of this many spacings is a stretch that the library does not cover


@dataclass(frozen=True, eq=False)
class SpectralLibrary:
    """Named reference spectra."""

    names: tuple[str, ...]
    spectra: Floats
    """(spectra, samples), NaN where there is no value."""
    wavelengths: Floats | None = None
    """(samples,), in nanometres."""
    notes: tuple[str, ...] = ()
    """What had to be assumed in reading, in plain words."""

    def resample(self, wavelengths: ArrayLike | None, n_bands: int) -> Floats:
        """Return the spectra in a scene's bands, (spectra, bands), NaN where they have no value.

        Values are interpolated. Where the library is over twice as fine as the scene, they are
        averaged over a Gaussian band whose full width at half maximum is the scene's spacing.
        If either side has no wavelengths, the bands must be the same ones.
        """
        if wavelengths is None or self.wavelengths is None:
            if self.spectra.shape[1] != n_bands:
                raise InputError(
                    f"the library has {self.spectra.shape[1]} bands and the scene {n_bands}, but "
                    f"the {'scene' if wavelengths is None else 'library'} has no wavelengths to "
                    "match them by; give a library in the scene's bands"
                )
            return np.array(self.spectra, dtype=float)
        centres = np.asarray(wavelengths, dtype=float)
        if centres.shape != (n_bands,):
            raise InputError(
                f"there are {centres.size} wavelengths for {n_bands} bands; match them"
            )
        if centres.shape == self.wavelengths.shape and np.allclose(
            centres, self.wavelengths, _SAME
        ):
            return np.array(self.spectra, dtype=float)
        resampled = _resample(self.wavelengths, self.spectra, centres)
        if np.isnan(resampled).all():
            raise InputError(
                f"the library ({self.wavelengths.min():g} to {self.wavelengths.max():g} nm) covers "
                f"no band of the scene ({centres.min():g} to {centres.max():g} nm); check its units"
            )
        return resampled


def read_library(
    path: str | os.PathLike[str], *, wavelength_units: str | None = None
) -> SpectralLibrary:
    """Read an ENVI spectral library (.sli or its .hdr), or a text table such as a CSV.

    A table has a column of wavelengths or band numbers, and a named column for each spectrum.
    `wavelength_units` ("nm", "um" or "cm-1") overrides what the file says or leaves unsaid.
    """
    check_units(wavelength_units)
    file = Path(os.path.expanduser(path))
    with reading(file):
        file.stat()
        is_envi = file.suffix.lower() in (".hdr", ".sli", ".slb", ".spl")
        library = (_read_sli if is_envi else _read_table)(file, wavelength_units)
        # The USGS marks a deleted channel with -1.23e34.
        spectra = np.where(np.abs(library.spectra) < 1e30, library.spectra, np.nan)
        if np.isnan(spectra).all():
            raise InputError("its spectra hold no numbers; check the file")
    names = tuple(name or f"spectrum {k}" for k, name in enumerate(library.names, 1))
    return SpectralLibrary(names, spectra, library.wavelengths, library.notes)


def nearest_names(
    endmembers: ArrayLike, library: SpectralLibrary, wavelengths: ArrayLike | None = None
) -> list[tuple[str, float]]:
    """Name each of (N, bands) spectra after the library's nearest, with the angle in degrees.

    Angles are taken over the bands that both spectra have. A library spectrum with under half
    the overlap of the best covered is passed over, since a few bands can match anything.
    """
    found = np.atleast_2d(np.asarray(endmembers, dtype=float))
    known = library.resample(wavelengths, found.shape[1])
    has_found, has_known = np.isfinite(found).astype(float), np.isfinite(known).astype(float)
    found, known = np.where(has_found, found, 0), np.where(has_known, known, 0)
    shared = has_found @ has_known.T
    lengths = np.sqrt(found**2 @ has_known.T) * np.sqrt(has_found @ (known**2).T)
    comparable = (shared >= 2) & (2 * shared >= shared.max(axis=1, keepdims=True))
    if not comparable.any(axis=1).all():
        raise InputError("the library shares under two bands with the scene; check its wavelengths")
    cosines = np.divide(found @ known.T, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    angles = np.where(comparable, np.degrees(np.arccos(np.clip(cosines, -1, 1))), np.inf)
    return [(library.names[row.argmin()], float(row.min())) for row in angles]


def _read_table(path: Path, units: str | None) -> SpectralLibrary:
    text, guessed = read_text(path, MAX_TABLE_BYTES, "a library's table")
    table = parse_table(text, first_is_wavelength=units is not None)
    n_samples = table.spectra.shape[1]
    wavelengths, notes = to_nanometres(table.wavelengths, n_samples, table.units, units)
    if table.wavelengths is not None:
        bad = np.flatnonzero(~((table.wavelengths > 0) & np.isfinite(table.wavelengths)))
        if bad.size:
            raise InputError(
                f"the wavelength of sample {bad[0] + 1} is missing or not a positive number; "
                "correct or remove it"
            )
    if guessed:
        notes += ("The library is not UTF-8, so its names are read as Western European text.",)
    return SpectralLibrary(tuple(table.names), table.spectra, wavelengths, table.notes + notes)


def _read_sli(path: Path, units: str | None) -> SpectralLibrary:
    """A library is stored as an image of one band, with a spectrum on each line."""
    is_header = path.suffix.lower() == ".hdr"
    header_path = path if is_header else find_header(path)
    if header_path is None:
        raise InputError(f"its header is missing; put {path.stem}.hdr in the same folder")
    header = read_header(header_path)
    image, notes = raw_store(header, find_data(path) if is_header else path)
    n_spectra, n_samples, n_planes = image.shape
    if n_planes != 1:
        raise InputError("this is an image, not a spectral library; give a .sli or a CSV file")
    check_library_size(n_spectra, n_samples)
    layout = Layout((n_spectra, 1, n_samples), (0, 1, 2))
    store = RawStore(image.path, image.offset, image.dtype, layout)
    scene = describe(store, header, Hints(wavelength_units=units))
    names = header.names("spectra names") or [""] * n_spectra
    if len(names) != n_spectra:
        raise InputError(
            f"the header has {len(names)} 'spectra names' for {n_spectra} spectra; "
            "take any commas out of the names"
        )
    spectra = np.where(scene.good_bands, np.asarray(scene.data, dtype=float)[:, 0], np.nan)
    return SpectralLibrary(tuple(names), spectra, scene.wavelengths, notes + scene.notes)


def _resample(wavelengths: Floats, spectra: Floats, centres: Floats) -> Floats:
    samples, first = np.unique(wavelengths, return_index=True)
    spectra = np.asarray(spectra, dtype=float)[:, first]
    if len(samples) < 2:
        return np.where(np.isclose(centres, samples[0], _SAME), spectra, np.nan)
    steps, spacing = np.diff(samples), local_spacing(np.diff(samples))

    def interval(points: Floats) -> NDArray[np.intp]:
        return np.clip(np.searchsorted(samples, points) - 1, 0, len(steps) - 1)

    def interpolate(points: Floats) -> Floats:
        left = interval(points)
        share = (points - samples[left]) / steps[left]
        values = (1 - share) * spectra[:, left] + share * spectra[:, left + 1]
        values[:, (share < 0) | (share > 1) | (steps[left] > _GAP * spacing[left])] = np.nan
        nearest = left + (share > 0.5)
        return np.where(np.isclose(points, samples[nearest], _SAME), spectra[:, nearest], values)

    total = interpolate(centres)
    distinct = np.unique(centres)
    if len(distinct) < 2:
        return total
    widths = np.interp(centres, distinct[1:], local_spacing(np.diff(distinct)))
    widths[widths <= 2 * spacing[interval(centres)]] = 0
    weight = np.ones_like(total)
    # Both sides of the centre count or neither, so that the library's edges add no bias.
    for distance in np.arange(1, 16) / 10 if widths.any() else ():
        pair = interpolate(centres - distance * widths) + interpolate(centres + distance * widths)
        response = 0.5 ** (2 * distance) ** 2
        total += response * np.nan_to_num(pair)
        weight += 2 * response * ~np.isnan(pair)
    return total / weight
