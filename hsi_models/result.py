"""What unmixing returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import os
    from collections.abc import Iterable
    from pathlib import Path

    import xarray
    from numpy.typing import ArrayLike

    from hsi_models.scene import Scene

Map = NDArray[np.floating[Any]]

# The fields that hold a value for each pixel: first those with a layer for each material.
MATERIAL_MAPS = ("abundances", "abundance_std", "presence")
MAPS = (*MATERIAL_MAPS, "brightness", "misfit")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Material spectra and abundance maps, their uncertainty, and how they were found.

    Maps have the scene's pixel shape, (rows, cols) or (pixels,), and are NaN at no-data pixels.
    Spectra are in the units of the scene, and are NaN in excluded bands.
    """

    endmembers: Map
    """(materials, bands)."""
    endmember_std: Map
    """(materials, bands): the standard deviation of each estimate."""
    abundances: Map
    """(*pixels, materials): fractions that sum to one."""
    abundance_std: Map
    """(*pixels, materials): the standard deviation of each estimate."""
    presence: Map
    """(*pixels, materials): the probability that the material is there at all."""
    brightness: Map
    """(*pixels,): a pixel is modelled as brightness * abundances @ endmembers."""
    misfit: Map
    """(*pixels,): the RMS residual in units of what the model expects; about 1 where it fits."""
    noise_std: Map
    """(bands,)."""
    converged: bool
    names: tuple[str, ...]
    """One for each material."""
    wavelengths: Map | None = None
    """(bands,), in nanometres."""
    crs: str | None = None
    """The scene's coordinate reference system, as WKT."""
    transform: tuple[float, ...] | None = None
    """The six affine coefficients (a, b, c, d, e, f), in rasterio's order."""
    warnings: tuple[str, ...] = ()
    """What a user should know before trusting the result, in plain words."""
    history: tuple[dict[str, float], ...] = ()
    """For each turbo iteration: `iteration`, `change`, and what the subgraphs report."""
    order_scores: dict[int, float] = field(default_factory=dict)
    """The score of each number of materials tried, higher being better. Empty if it was given."""
    config: dict[str, Any] = field(default_factory=dict)
    """The resolved config, as plain JSON data."""
    seed: int = 0
    options: dict[str, Any] = field(default_factory=dict)
    """The other arguments of `unmix`, as plain JSON data."""
    source: dict[str, Any] | None = None
    """The arguments of `read_scene` that open the scene again, if it came from a file."""
    model: dict[str, Any] = field(default_factory=dict)
    """Every learned parameter, as plain JSON data: all that mapping another scene needs."""

    @property
    def pixel_shape(self) -> tuple[int, ...]:
        """(rows, cols), or (pixels,) for a scene with no grid."""
        return tuple(self.abundances.shape[:-1])

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        scene: Scene | ArrayLike | None = None,
        formats: Iterable[str] = (),
        force: bool = False,
    ) -> Path:
        """Write the folder that `load_result` reads. It appears whole or not at all.

        Given the `scene`, the report's false colour shows it instead of the model's fit to it.
        `formats` adds copies in "envi" or "matlab" format. `force` replaces an earlier result.
        """
        from hsi_models.io.folder import save_result

        return save_result(self, folder, scene=scene, formats=formats, force=force)

    def apply(self, scene: Scene | ArrayLike) -> Result:
        """Map another scene, with the same bands and units, using what was learned here."""
        from hsi_models.unmixing import apply_model

        return apply_model(self, scene)

    def to_xarray(self) -> xarray.Dataset:
        """The arrays, labelled by material, wavelength and map coordinates. Needs xarray."""
        from hsi_models.io.labelled import to_dataset

        return to_dataset(self)

    def __repr__(self) -> str:
        materials, bands = self.endmembers.shape
        pixels = " x ".join(map(str, self.pixel_shape))
        state = "converged" if self.converged else "not converged"
        warned = "; see .warnings" if self.warnings else ""
        return f"<Result: {materials} materials, {pixels} pixels, {bands} bands, {state}{warned}>"

    def _repr_html_(self) -> str:
        from hsi_models.report.page import notebook_html

        return notebook_html(self)
