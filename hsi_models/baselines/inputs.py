"""Checks on what a baseline is given."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsi_models.errors import InputError

Array = NDArray[np.float64]


def as_spectra(values: ArrayLike, n: int = 1) -> Array:
    """Check that `values` is a finite (count, bands) matrix in which `n` materials fit."""
    if np.iscomplexobj(values):
        raise InputError("the spectra hold complex numbers; give real ones")
    spectra = np.asarray(values, dtype=np.float64)
    if spectra.ndim != 2:
        raise InputError(f"spectra have shape {spectra.shape}; reshape them to (count, bands)")
    if not 1 <= n <= min(spectra.shape):
        count, bands = spectra.shape
        raise InputError(
            f"{n} materials do not fit {count} spectra of {bands} bands; "
            f"ask for 1 to {min(count, bands)}"
        )
    if not np.isfinite(spectra).all():
        raise InputError("the spectra hold NaN or infinity; drop those pixels or bands")
    return spectra


def as_problem(spectra: ArrayLike, endmembers: ArrayLike) -> tuple[Array, Array]:
    """Check the two arguments of an abundance estimator."""
    pixels, materials = as_spectra(spectra), as_spectra(endmembers)
    if pixels.shape[1] != materials.shape[1]:
        raise InputError(
            f"the spectra have {pixels.shape[1]} bands and the endmembers {materials.shape[1]}; "
            "give both on the same bands"
        )
    return pixels, materials
