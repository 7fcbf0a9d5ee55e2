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
    """A hyperspectral image or a table of spectra, with its bands and its place on the ground.

    `read_scene` makes one from a file. Make one yourself to give an array its wavelengths. A scene
    that came from a file reads its pixels only when they are needed, and pickles without them.

    Parameters
    ----------
    data : array_like, shape (rows, cols, bands) or (pixels, bands)
        NaN marks no-data. The attribute always has three axes, and is read when it is indexed, with
        any scale factors applied.
    wavelengths : array_like, shape (bands,), optional
        In nanometres, and in the order of the bands.
    axis : SpectralAxis, optional
        The bands' positions as ``values`` in a ``unit``, such as a Raman shift or an energy.
    band_names : tuple of str, optional
        One for each band, as the file spells them.
    fwhm : array_like, shape (bands,), optional
        Each band's full width at half maximum, in nanometres.
    good_bands : array_like of bool, shape (bands,)
        False for a band to leave out of unmixing. It stays in `data`. By default all are good.
    band_numbers : array_like of int, shape (bands,), optional
        The sensor's number for each band, if the file says which were kept.
    crs : str, optional
        The coordinate reference system, as WKT.
    transform : tuple of float, optional
        The six affine coefficients (a, b, c, d, e, f) from pixels to the map, in rasterio's order.
    gcps : tuple of tuple
        Ground control points (row, col, x, y, z) in `crs`, for an image that has no transform.
    rpcs : dict, optional
        Rational polynomial coefficients, as the arguments of ``rasterio.rpc.RPC``.
    notes : tuple of str
        What had to be assumed in reading, in plain words.
    source : dict, optional
        JSON data such that ``read_scene(**source)`` opens the scene again, if files alone can.
    has_grid : bool
        False for a list of (pixels, bands), which is held as (pixels, 1, bands).
    samples : Samples, optional
        The ``names``, ``pixels`` and ``positions`` of the spectra, if the scene is a text table.

    Examples
    --------
    >>> import numpy as np
    >>> from hsi_models import Scene
    >>> scene = Scene(data=np.ones((8, 6, 3)), wavelengths=[450, 550, 650])
    >>> scene.shape, scene.read(slice(0, 2), slice(0, 4)).shape
    ((8, 6, 3), (2, 4, 3))
    """

    data: Cube
    wavelengths: Floats | None = None
    axis: SpectralAxis | None = None
    band_names: tuple[str, ...] | None = None
    fwhm: Floats | None = None
    good_bands: NDArray[np.bool_] = field(default_factory=lambda: np.ones(0, bool))
    band_numbers: NDArray[np.int64] | None = None
    crs: str | None = None
    transform: tuple[float, ...] | None = None
    gcps: tuple[tuple[float, ...], ...] = ()
    rpcs: dict[str, Any] | None = None
    notes: tuple[str, ...] = ()
    source: dict[str, Any] | None = None
    has_grid: bool = True
    samples: Samples | None = None

    wrap: ClassVar[Callable[[Any], Scene]]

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
        """Read a window into memory. Several threads may read at once.

        Parameters
        ----------
        rows, cols : slice
            The window.

        Returns
        -------
        ndarray, shape (rows, cols, bands)
            A new array: float64 if it is stored so, and otherwise float32. Declared no-data, masked
            pixels and infinities are NaN.
        """
        return self.data.read(rows, cols)

    def __repr__(self) -> str:
        origin = f", path={self.source['path']!r}" if self.source else ""
        return f"Scene(shape={self.shape}{origin})"
