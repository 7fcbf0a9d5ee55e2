"""What `unmix` returns: a record, and what a user can do with it.

Saving needs GDAL and applying needs numba, so each is imported when it is first used.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from hsi_models.errors import InputError
from hsi_models.io.reading import as_scene
from hsi_models.results.fractions import kind_of_fraction
from hsi_models.results.labelled import to_dataset
from hsi_models.results.record import Record
from hsi_models.results.stored import marked
from hsi_models.scenes.scene import Scene

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Record):
    """The materials' spectra and maps, their uncertainty, and how they were found.

    `unmix` and `load_result` return one. A pixel is fitted by ::

        brightness * abundances @ endmembers

    Maps are NaN at no-data pixels. For a scene with no grid, (rows, cols) below is (pixels,).
    Spectra are in the units of the scene, and are NaN in the bands that were left out. A result
    cannot be changed: ``dataclasses.replace(result, names=...)`` makes one with other names.

    Attributes
    ----------
    endmembers, endmember_std : ndarray, shape (materials, bands)
        The materials' spectra, and the standard deviation of each estimate.
    abundances, abundance_std : ndarray, shape (rows, cols, materials)
        Fractions that sum to one in each pixel, and the standard deviation of each estimate.
    presence : ndarray, shape (rows, cols, materials)
        The probability that the material is in the pixel at all.
    brightness : ndarray, shape (rows, cols)
        The factor on each pixel's mixture.
    misfit : ndarray, shape (rows, cols)
        The RMS residual, in units of what the model expects. It is about 1 where the model fits.
    residual : ndarray, shape (rows, cols), or None
        The part of the pixel's length that its fit leaves out, beyond the noise. It is None in a
        result from before release 0.3.0.
    noise_std : ndarray, shape (bands,)
        The standard deviation of the noise in each band.
    names : tuple of str
        One for each material.
    caveats : tuple of str
        A sentence for each reason not to believe the result, with what to try.
    warnings : tuple of str
        What else you should know, such as what was guessed in reading the scene.
    notes : tuple of str
        How the config ran: which built-in subgraphs took no part, and why.
    converged : bool
        Whether learning met its tolerance.
    history : tuple of dict
        For each turbo iteration: ``iteration``, ``change``, and what the subgraphs report.
    order_scores : dict
        The score of each number of materials tried, higher being better. Empty if it was given.
    order_endmembers : dict
        The rougher spectra that were found for up to two materials more and fewer, by number.
    calibration : Calibration or None
        The ``factors`` that turned the abundances into mass fractions, the ``covariance`` of their
        logarithms, and their ``source``, if the result is `calibrated`.
    identities : tuple
        With candidates, which of them each material is: its ``name``, the ``probability`` of that,
        the ``runners_up``, and its ``angle`` in degrees. None for a material that was known.
    wavelengths : ndarray, shape (bands,), or None
        In nanometres.
    axis : SpectralAxis or None
        The bands' positions, if they were measured in another unit than a wavelength's.
    samples : Samples or None
        The names and places of the spectra, if the scene was a text table.
    crs, transform, gcps, rpcs : optional
        The georeferencing, as in `Scene`.
    config : dict
        The whole config, as plain JSON data. `unmix` takes it as it is.
    seed : int
        That of the run.
    options : dict
        The other arguments of `unmix`, as plain JSON data.
    source : dict or None
        The arguments of `read_scene` that open the scene again, if it came from a file.
    model : dict
        Every learned parameter, as plain JSON data: all that `apply` needs.

    Examples
    --------
    >>> from hsi_models import load_result, unmix
    >>> from hsi_models.synthetic import smooth_scene
    >>> cube = smooth_scene(3, shape=(20, 20), bands=30, sparse=True).cube
    >>> result = unmix(cube, 3)
    >>> folder = result.save("out", scene=cube)
    >>> load_result(folder).apply(cube[:5]).abundances.shape
    (5, 20, 3)
    """

    @classmethod
    def of(cls, record: Record) -> Self:
        """Make a result with the fields of `record`."""
        return cls(**{field.name: getattr(record, field.name) for field in fields(record)})

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        scene: Scene | ArrayLike | None = None,
        formats: Iterable[str] = (),
        force: bool = False,
    ) -> Path:
        """Write the folder that `load_result` reads. It appears whole or not at all.

        Parameters
        ----------
        folder : path
            It gets the maps as GeoTIFF, the spectra as CSV, ``run.json`` and ``report.html``.
        scene : Scene or array_like, optional
            With it, the report shows the scene and its pixels' spectra, and not only the fit.
        formats : list of {"envi", "matlab"}
            Formats in which to add a copy.
        force : bool
            Whether to replace an earlier result. No other folder is ever replaced.

        Returns
        -------
        pathlib.Path
            The folder.
        """
        from hsi_models.results.folder import save_record

        given = None if scene is None else as_scene(scene)
        return save_record(self, folder, scene=given, formats=formats, force=force)

    def apply(self, scene: Scene | ArrayLike, *, trust: bool = False) -> Result:
        """Map another scene with the spectra and the model that were learned here.

        Parameters
        ----------
        scene : Scene, path or array_like
            It has the same bands and units as the scene that was unmixed.
        trust : bool
            Whether to import, and so run, the modules that this result names.

        Returns
        -------
        Result
            With the same materials, and the maps of `scene`.
        """
        from hsi_models.pipeline.applying import apply_model

        return Result.of(apply_model(self, scene, trust=trust))

    def calibrated(
        self,
        samples: Mapping[Any, ArrayLike | Mapping[str, float]] | None = None,
        *,
        density: ArrayLike | Mapping[str, float] | None = None,
        grain_size: ArrayLike | Mapping[str, float] | None = None,
        grain_std: float = 0.2,
    ) -> Result:
        """The result in mass fractions m = k a / sum(k a), with one factor k for each material.

        The bars include the factors' own error, and `apply` carries the factors to other scenes.
        Under `concentrations`, the samples' values are amounts, and `amounts` takes their unit.

        Parameters
        ----------
        samples : dict, optional
            Known compositions, by a sample's number or name, or by (row, col). Each has a value for
            every material, in the result's order or by name. They are divided by their sum.
        density, grain_size : (materials,) array or dict, optional
            In the place of `samples`, and in any units: k is their product.
        grain_std : float
            The relative uncertainty of that product.

        Returns
        -------
        Result
        """
        from hsi_models.pipeline.calibration import from_grains, from_samples, with_calibration

        if samples is not None and density is None and grain_size is None:
            calibration = from_samples(self, samples)
        elif samples is None and density is not None and grain_size is not None:
            calibration = from_grains(self, density, grain_size, grain_std)
        else:
            raise InputError("give samples of known composition, or else density and grain_size")
        return Result.of(with_calibration(self, calibration))

    @property
    def fraction_kind(self) -> str:
        """What the abundances are fractions of, in words, such as "mass fractions"."""
        return kind_of_fraction(self)

    def to_xarray(self) -> xarray.Dataset:
        """The arrays, labelled by material, wavelength and map coordinates. Needs xarray."""
        return to_dataset(self)

    def __repr__(self) -> str:
        materials, bands = self.endmembers.shape
        pixels = " x ".join(map(str, self.pixel_shape))
        state = "converged" if self.converged else "not converged"
        said = [f".{name}" for name in ("caveats", "warnings") if getattr(self, name)]
        warned = f"; see {' and '.join(said)}" if said else ""
        return f"<Result: {materials} materials, {pixels} pixels, {bands} bands, {state}{warned}>"

    def _repr_html_(self) -> str:
        from hsi_models.results.report.page import notebook_html

        return notebook_html(self)


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read a result folder into memory. No plugin is imported.

    Parameters
    ----------
    folder : path
        One that `Result.save` or ``hutamp`` wrote, in this release or an earlier one. The path of
        its ``run.json`` will do.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the folder is not a result, is damaged, or is in a newer format.
    """
    from hsi_models.results.folder import load_record

    record = load_record(folder)
    return Result.of(replace(record, config=marked(record.config)))
