"""Spectral libraries: read them, bring them to a scene's bands, and name spectra from them."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hsi_models.errors import InputError
from hsi_models.io.axes import LIBRARY_FLAG, assumption, check_units
from hsi_models.io.band_names import is_band_name
from hsi_models.io.libraries.envi_library import is_envi, library_beside, read_envi_library
from hsi_models.io.libraries.folders import read_folder
from hsi_models.io.libraries.matching import Side, is_transposed, match
from hsi_models.io.libraries.resampling import blanked_samples
from hsi_models.io.libraries.text_files import read_spectra_file
from hsi_models.io.stores import reading
from hsi_models.io.tables.cells import is_blank
from hsi_models.io.tables.contents import Contents, NoSpectraError
from hsi_models.io.tables.headings import folded
from hsi_models.scenes.axis import SpectralAxis, reconciled
from hsi_models.scenes.cube import Floats
from hsi_models.scenes.scene import Scene

__all__ = ["SpectralLibrary", "nearest_names", "read_library"]


@dataclass(frozen=True, eq=False)
class SpectralLibrary:
    """Named reference spectra. Those that share a name are a class.

    Parameters
    ----------
    names : tuple of str
        One for each spectrum.
    spectra : ndarray, shape (spectra, samples)
        NaN where there is no value. The samples are the library's own bands.
    wavelengths : array_like, shape (samples,), optional
        In nanometres.
    notes : tuple of str
        What had to be assumed in reading, in plain words.
    full_scale : float, optional
        100 or 10,000, if a label in the file says that this is a reflectance of 1 in `spectra`.
    axis : SpectralAxis, optional
        The samples' positions as ``values`` in a ``unit``, such as a Raman shift or an energy.
    band_names : tuple of str, optional
        One for each sample, if the file names them, as ``"B8A"``.
    """

    names: tuple[str, ...]
    spectra: Floats
    wavelengths: Floats | None = None
    notes: tuple[str, ...] = ()
    full_scale: float | None = None
    axis: SpectralAxis | None = None
    band_names: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        given = None if self.wavelengths is None else np.asarray(self.wavelengths, dtype=float)
        wavelengths, axis = reconciled(given, self.axis)
        object.__setattr__(self, "wavelengths", wavelengths)
        object.__setattr__(self, "axis", axis)

    def resample(
        self, wavelengths: ArrayLike | None, n_bands: int, fwhm: ArrayLike | None = None
    ) -> Floats:
        """Average the spectra over bands that have a Gaussian response.

        Where a band spans under two of the library's samples, they are interpolated instead.

        Parameters
        ----------
        wavelengths : array_like of shape (bands,), or None
            The bands' centres, in nanometres. If either side has none, the bands must be the same.
        n_bands : int
            The number of bands.
        fwhm : float or array_like of shape (bands,), optional
            Their full widths at half maximum, in nanometres. By default, their spacing.

        Returns
        -------
        ndarray, shape (spectra, bands)
            NaN where a spectrum has no value.
        """
        axis = None if wavelengths is None else SpectralAxis(np.asarray(wavelengths, float), "nm")
        if axis and self.axis and axis.values.shape != (n_bands,):
            raise InputError(
                f"there are {axis.values.size} wavelengths for {n_bands} bands; match them"
            )
        widths = None if fwhm is None else np.asarray(fwhm, dtype=float)
        if widths is not None and (widths.shape not in ((), (n_bands,)) or np.isinf(widths).any()):
            raise InputError(f"fwhm does not fit the bands; give one finite width, or {n_bands}")
        return match(self.spectra, self._side, Side(n_bands, axis, None, widths))[0]

    def in_bands_of(self, scene: Scene) -> SpectralLibrary:
        """Bring the library to a scene's bands.

        Names pair the bands where one side has no positions. Otherwise the spectra are resampled
        as by `resample`, and an axis that states no unit is tried in the other's.

        Parameters
        ----------
        scene : Scene
            Only its bands are used.

        Returns
        -------
        SpectralLibrary
            Its `notes` say how the bands were matched.
        """
        bands = Side(scene.shape[2], scene.axis, scene.band_names, scene.fwhm)
        if self.band_names and is_transposed(self.names, self._side, bands):
            note = (
                "The table's rows are named as the scene's bands, so its columns are the spectra."
            )
            turned = replace(
                self, names=self.band_names, spectra=self.spectra.T, band_names=self.names
            )
            return replace(turned, notes=(*self.notes, note)).in_bands_of(scene)
        spectra, notes = match(self.spectra, self._side, bands)
        is_settled = any(LIBRARY_FLAG in note for note in notes)
        outdated = assumption(self.axis, LIBRARY_FLAG) if self.axis and is_settled else None
        notes = (*(note for note in self.notes if note != outdated), *notes)
        return SpectralLibrary(
            self.names, spectra, None, notes, self.full_scale, scene.axis, scene.band_names
        )

    def for_scene(self, scene: Scene) -> dict[str, Floats]:
        """Give the spectra as `~hsi_models.unmix` takes them for its argument `known`.

        Parameters
        ----------
        scene : Scene
            Only its bands are used.

        Returns
        -------
        dict
            By name, one spectrum, (bands,), or a class, (spectra, bands). A spectrum that covers
            none of the scene's bands is left out of its class.
        """
        matched = self.in_bands_of(scene)
        spectra = matched.spectra
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(matched.names):
            rows.setdefault(name, []).append(row)
        known = {}
        for name, members in rows.items():
            kept = [row for row in members if np.isfinite(spectra[row]).any()] or members[:1]
            known[name] = spectra[kept if len(kept) > 1 else kept[0]]
        return known

    @property
    def _side(self) -> Side:
        return Side(self.spectra.shape[1], self.axis, self.band_names)


def read_library(
    path: str | os.PathLike[str],
    *,
    wavelength_units: str | None = None,
    classes: str | None = None,
) -> SpectralLibrary:
    """Read named reference spectra.

    Parameters
    ----------
    path : path
        An ENVI spectral library, a table, a spectrometer's file, or a folder of such files.
    wavelength_units : str, optional
        The unit of the axis, in place of the file's: "nm", "um", "cm-1", "raman" or "eV".
    classes : str, optional
        Name each spectrum after this column of the library, or of the CSV beside a .sli.

    Returns
    -------
    SpectralLibrary

    Raises
    ------
    InputError
        It cannot be read. One bad file in a folder is only named in the library's `notes`.

    Examples
    --------
    >>> from pathlib import Path
    >>> from hsi_models.io.library import nearest_names, read_library
    >>> rows = ["wavelength_nm,grass,soil", "500,0.1,0.2", "650,0.05,0.3", "800,0.5,0.35"]
    >>> _ = Path("field.csv").write_text("\\n".join(rows))
    >>> library = read_library("field.csv")
    >>> library.names, library.spectra.shape
    (('grass', 'soil'), (2, 3))
    >>> [name for name, angle in nearest_names([[0.4, 0.6, 0.7]], library, [500, 650, 800])]
    ['soil']
    """
    check_units(wavelength_units)
    file = Path(os.path.abspath(os.path.expanduser(path)))
    with reading(file):
        file.stat()
        if file.is_dir():
            contents = read_folder(file, wavelength_units)
        elif is_envi(file):
            contents = read_envi_library(file, wavelength_units, with_table=classes is not None)
        else:
            contents = _read_text(file, wavelength_units, with_table=classes is not None)
        if classes is not None:
            contents = _by_class(contents, classes)
        if np.isnan(spectra := contents.spectra).all():
            raise InputError("its spectra hold no numbers; check the file")
    names = tuple(name or f"spectrum {k}" for k, name in enumerate(contents.names, 1))
    notes = contents.notes
    if blanked := np.count_nonzero(blanked_samples(spectra)):
        notes += (f"Samples that are zero in every spectrum ({blanked}) are gaps in resampling.",)
    return SpectralLibrary(
        names, spectra, None, notes, contents.full_scale, contents.axis, contents.band_names
    )


def nearest_names(
    endmembers: ArrayLike, library: SpectralLibrary, wavelengths: ArrayLike | None = None
) -> list[tuple[str, float]]:
    """Name each spectrum after the one in a library that lies at the least angle from it.

    Angles are taken over the bands that both spectra have. A library spectrum with under half
    the overlap of the best covered is passed over, since a few bands can match anything.

    Parameters
    ----------
    endmembers : array_like, shape (materials, bands)
        The spectra to name.
    library : SpectralLibrary
        It is resampled to their bands.
    wavelengths : array_like, shape (bands,), optional
        In nanometres. Without them, the library must be on the same bands.

    Returns
    -------
    list of (str, float)
        For each material, the name and the angle in degrees.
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


def _read_text(file: Path, units: str | None, *, with_table: bool) -> Contents:
    """The table of an ENVI library's attributes stands for that library."""
    header = library_beside(file)
    try:
        table = read_spectra_file(file, units)
        # Attributes may be numbers too, but they stand under no wavelengths.
        if header is None or table.axis or any(map(is_band_name, table.band_names or ())):
            return table
    except NoSpectraError:
        if header is None:
            raise
    contents = read_envi_library(header, units, with_table=with_table)
    note = f"The table has no spectra, so those of {header.name} are read."
    return replace(contents, notes=(note, *contents.notes))


def _by_class(contents: Contents, column: str) -> Contents:
    headings = [heading for heading in contents.attributes if folded(heading) == folded(column)]
    if not headings:
        offered = ", ".join(repr(heading[:40]) for heading in list(contents.attributes)[:20])
        remedy = f"try {offered}" if offered else "add one, or give each class's spectra one name"
        raise InputError(f"it has no column {column!r} to take classes from; {remedy}")
    classes = contents.attributes[column if column in headings else headings[0]]
    kept = [row for row, name in enumerate(classes) if not is_blank(name)]
    if not kept:
        raise InputError(f"its column {column!r} is empty; take the classes from another")
    notes = contents.notes
    if len(kept) < len(classes):
        notes += (f"Spectra left out as they have no {column!r}: {len(classes) - len(kept)}.",)
    names = [classes[row] for row in kept]
    return replace(contents, names=names, spectra=contents.spectra[kept], notes=notes)
