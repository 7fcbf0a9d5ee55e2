"""How unlike two spectra are in shape."""

import numpy as np

from hsi_models.errors import InputError
from hsi_models.scenes.cube import Floats


def spectral_angles(first: Floats, second: Floats) -> Floats:
    """The angle in degrees between each row of `first` and each of `second`; 90 for a zero row."""
    if first.shape[1] != second.shape[1]:
        raise InputError(
            f"spectra of {first.shape[1]} and {second.shape[1]} bands cannot be compared; "
            "give both on the same bands"
        )
    bands = np.isfinite(first).all(axis=0) & np.isfinite(second).all(axis=0)
    if not bands.any():
        raise InputError("no band is finite in all the spectra; check them for NaN")
    one, other = (normalised(spectra[:, bands], 2) for spectra in (first, second))
    angles: Floats = np.degrees(np.arccos(np.clip(one @ other.T, -1, 1)))
    return angles


def alike(one: Floats, other: Floats, tolerance: float) -> bool:
    """Whether each row of `one` is within this part of its length of some row of `other`."""
    gaps = np.linalg.norm(one[:, None] - other, axis=-1).min(axis=1)
    return bool((gaps <= tolerance * np.linalg.norm(one, axis=1)).all())


def normalised(rows: Floats, order: int) -> Floats:
    rows = rows.astype(np.float64)
    length = np.linalg.norm(rows, order, axis=-1, keepdims=True)
    return rows / np.where(length > 0, length, 1)
