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
    """Material spectra and abundance maps, their uncertainty, and how they were found.

    Maps have the scene's pixel shape, (rows, cols) or (pixels,), and are NaN at no-data pixels.
    Spectra are in the units of the scene, and are NaN in excluded bands.
    """

    @classmethod
    def of(cls, record: Record) -> Self:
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

        Given the `scene`, the report shows it and its pixels' spectra, and not only the fit.
        `formats` adds copies in "envi" or "matlab" format. `force` replaces an earlier result.
        """
        from hsi_models.results.folder import save_record

        given = None if scene is None else as_scene(scene)
        return save_record(self, folder, scene=given, formats=formats, force=force)

    def apply(self, scene: Scene | ArrayLike, *, trust: bool = False) -> Result:
        """Map another scene, with the same bands and units, using what was learned here.

        `trust` lets it import the modules that this result names, and so run their code.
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
        warned = "; see .warnings" if self.warnings else ""
        return f"<Result: {materials} materials, {pixels} pixels, {bands} bands, {state}{warned}>"

    def _repr_html_(self) -> str:
        from hsi_models.results.report.page import notebook_html

        return notebook_html(self)


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read a result folder into memory, given its path or that of its run.json."""
    from hsi_models.results.folder import load_record

    record = load_record(folder)
    return Result.of(replace(record, config=marked(record.config)))
