"""A hyperspectral image, and what is known about its bands and its place on the ground."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError
from hsi_models.scenes.axis import SpectralAxis, reconciled
from hsi_models.scenes.cube import Cube, Floats
from hsi_models.scenes.samples import Samples


@dataclass(frozen=True, eq=False, kw_only=True)
class Scene:
    """What `read_scene` returns. One that came from a file pickles without its pixels."""

    data: Cube
    """(rows, cols, bands), scale factors applied, read when indexed. NaN marks no-data."""
    wavelengths: Floats | None = None
    """(bands,), in nanometres and in the file's order."""
    axis: SpectralAxis | None = None
    """The bands' positions in their own unit, which may be a Raman shift or an energy."""
    band_names: tuple[str, ...] | None = None
    """(bands,), as the file spells them."""
    fwhm: Floats | None = None
    """(bands,): each band's full width at half maximum, in nanometres."""
    good_bands: NDArray[np.bool_] = field(default_factory=lambda: np.ones(0, bool))
    """(bands,): False where the file or the user marks a band as bad. It stays in `data`."""
    band_numbers: NDArray[np.int64] | None = None
    """(bands,): the sensor's number for each band, if the file says which were kept."""
    crs: str | None = None
    """The coordinate reference system, as WKT."""
    transform: tuple[float, ...] | None = None
    """The six affine coefficients (a, b, c, d, e, f), in rasterio's order."""
    gcps: tuple[tuple[float, ...], ...] = ()
    """Ground control points (row, col, x, y, z) in `crs`, for an image that has no transform."""
    rpcs: dict[str, Any] | None = None
    """Rational polynomial coefficients, as the arguments of `rasterio.rpc.RPC`."""
    notes: tuple[str, ...] = ()
    """What had to be assumed in reading, in plain words."""
    source: dict[str, Any] | None = None
    """JSON data such that `read_scene(**source)` opens the scene again, if files alone can."""
    has_grid: bool = True
    """False for a table of (pixels, bands), which is held as (pixels, 1, bands)."""
    samples: Samples | None = None
    """The names and places of the spectra, if the scene is a text table."""

    wrap: ClassVar[Callable[[Any], Scene]]
    """Makes a scene of `data` that is not a Cube. The readers register it."""

    def __post_init__(self) -> None:
        # Users build scenes too, most often to give an array its wavelengths.
        if not isinstance(self.data, Cube):
            wrapped = Scene.wrap(self.data)
            object.__setattr__(self, "data", wrapped.data)
            object.__setattr__(self, "has_grid", self.has_grid and wrapped.has_grid)
            if self.wavelengths is None and self.axis is None:  # either settles the band axis
                object.__setattr__(self, "notes", (*wrapped.notes, *self.notes))
        n_bands = self.shape[2]
        if len(self.good_bands) == 0:
            object.__setattr__(self, "good_bands", np.ones(n_bands, bool))
        kinds = {"wavelengths": float, "fwhm": float, "good_bands": bool, "band_numbers": int}
        for name, kind in kinds.items():
            if (given := getattr(self, name)) is not None:
                values: NDArray[Any] = np.asarray(given, dtype=kind)
                if values.shape != (n_bands,) or not np.isfinite(values).all():
                    raise InputError(f"{name} does not fit the cube; give {n_bands} finite values")
                object.__setattr__(self, name, values)
        wavelengths, axis = reconciled(self.wavelengths, self.axis)
        if axis and (axis.values.shape != (n_bands,) or not np.isfinite(axis.values).all()):
            raise InputError(f"axis does not fit the cube; give {n_bands} finite values")
        if self.band_names is not None and len(self.band_names) != n_bands:
            raise InputError(f"band_names does not fit the cube; give {n_bands} names")
        object.__setattr__(self, "wavelengths", wavelengths)
        object.__setattr__(self, "axis", axis)

    @property
    def shape(self) -> tuple[int, int, int]:
        """(rows, cols, bands)."""
        return self.data.shape

    def read(self, rows: slice, cols: slice) -> Floats:
        """Return a window as a new (r, c, bands) array: float64 if stored so, else float32.

        Declared no-data, masked pixels and infinities are NaN. Threads may read at once.
        """
        return self.data.read(rows, cols)

    def __repr__(self) -> str:
        origin = f", path={self.source['path']!r}" if self.source else ""
        return f"Scene(shape={self.shape}{origin})"
