"""How close an estimate is to the truth. NaN bands and NaN pixels are left out throughout."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError
from hsi_models.geometry.angles import normalised, spectral_angles
from hsi_models.results.record import Map
from hsi_models.synthetic import Array, Truth

__all__ = ["Reference", "Score", "score"]


@dataclass(frozen=True, eq=False)
class Reference:
    """The accepted answer for a real scene, to `score` against.

    Parameters
    ----------
    endmembers : ndarray, shape (materials, bands)
        The materials' spectra.
    abundances : ndarray, shape (rows, cols, materials) or (pixels, materials), or None
        Their maps, if there are any.
    names : tuple of str
        One for each material.
    """

    endmembers: Array
    abundances: Array | None
    names: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Score:
    """The errors of one estimate. Those that its inputs do not allow are None.

    Attributes
    ----------
    order : tuple of int
        For each true material, the estimated one that it was matched with.
    angles : tuple of float
        For each true material, the spectral angle to its match, in degrees.
    sad : float
        The spectral angle distance: the mean of `angles`.
    nmse_s, nmse_a : float or None
        The normalised squared errors of the endmembers and of the abundances, in dB.
    floor : float or None
        The `nmse_s` of least squares given the true abundances: a yardstick for blind methods.
    rmse : float or None
        The abundances' RMS error, pooled over materials and pixels.
    coverage : float or None
        The fraction of the true abundances between 0.05 and 0.95 that lie within the 90% error
        bars, which reach 1.645 standard deviations to each side.
    """

    order: tuple[int, ...]
    angles: tuple[float, ...]
    sad: float
    nmse_s: float | None
    floor: float | None = None
    rmse: float | None = None
    nmse_a: float | None = None
    coverage: float | None = None


def score(
    truth: Truth | Reference,
    endmembers: Map,
    abundances: Map | None = None,
    abundance_std: Map | None = None,
    *,
    shares: bool | None = None,
) -> Score:
    """Match the estimated materials to the true ones, and measure the errors.

    The match is the one with the least total angle. Estimated materials that match no true one are
    left out. For a true array x and its estimate e::

        angle = arccos(x @ e / (|x| |e|))
        NMSE  = 10 log10(|x - e|² / |x|²)
        RMSE  = sqrt(mean((x - e)²))

    Parameters
    ----------
    truth : Truth or Reference
        The right answer.
    endmembers : ndarray, shape (materials, bands)
        The estimated spectra: at least as many as the true ones.
    abundances, abundance_std : ndarray, shape (..., materials), optional
        The estimated maps, and their standard deviations.
    shares : bool, optional
        Whether the true maps are shares of the signal, and the true spectra have no scale. A share
        is a fraction times the length of its spectrum, renormalised in the pixel. The estimate is
        then converted, and `nmse_s`, `floor` and `coverage` are None. By default the truth says.

    Returns
    -------
    Score

    Examples
    --------
    >>> from hsi_models.scoring import score
    >>> from hsi_models.synthetic import demo_scene
    >>> truth = demo_scene()
    >>> errors = score(truth, truth.endmembers[::-1], truth.abundances[..., ::-1] + 0.01)
    >>> errors.order, round(errors.rmse, 3)
    ((3, 2, 1, 0), 0.01)
    """
    if shares is None:
        shares = getattr(truth, "shares", False)
    order = match(truth.endmembers, endmembers)
    matched = endmembers[order]
    angles = np.diag(spectral_angles(truth.endmembers, matched))
    errors: dict[str, float | None] = {
        "nmse_s": None if shares else nmse(truth.endmembers, matched)
    }
    if truth.abundances is not None:
        true_maps = truth.abundances
        if (outliers := getattr(truth, "outliers", None)) is not None:
            true_maps = np.where(outliers[..., None], np.nan, true_maps)
        if not shares and (cube := getattr(truth, "cube", None)) is not None:
            used = np.where(np.isfinite(matched), truth.endmembers, np.nan)
            errors["floor"] = floor(cube, used, true_maps)
        if abundances is not None:
            if abundances.shape != (*true_maps.shape[:-1], len(endmembers)):
                raise InputError(
                    f"the abundances have shape {abundances.shape} and the reference "
                    f"{true_maps.shape}; score against the reference of this scene"
                )
            maps = (to_shares(abundances, endmembers) if shares else abundances)[..., order]
            errors |= {"rmse": rmse(true_maps, maps), "nmse_a": nmse(true_maps, maps)}
            if abundance_std is not None and not shares:
                errors["coverage"] = coverage(true_maps, maps, abundance_std[..., order])
    return Score(
        order=tuple(order.tolist()),
        angles=tuple(angles.tolist()),
        sad=float(angles.mean()),
        **errors,
    )


def match(true: Map, estimated: Map) -> NDArray[np.intp]:
    """For each true spectrum, the index of its estimate, so that the total angle is least."""
    if len(estimated) < len(true):
        raise InputError(
            f"{len(estimated)} materials cannot be matched with the reference's {len(true)}; "
            f"unmix with at least {len(true)}"
        )
    return _assigned(spectral_angles(true, estimated))[1]


def _assigned(costs: Map) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Rows and columns of least total cost. Mostly each row's cheapest is its own."""
    cheapest = costs.argmin(axis=1)
    if len(set(cheapest)) == len(costs) and np.isfinite(costs).all():
        return np.arange(len(costs)), cheapest
    from scipy.optimize import linear_sum_assignment

    rows, columns = linear_sum_assignment(costs)
    return rows, columns


def nmse(true: Map, estimated: Map) -> float:
    """|true - estimated|² / |true|² in dB. An exact estimate gives rounding level, -313 dB."""
    true, estimated = _where_finite(true, estimated)
    ratio = np.sum((true - estimated) ** 2) / np.sum(true**2)
    return float(10 * np.log10(max(ratio, np.finfo(float).eps ** 2)))


def rmse(true: Map, estimated: Map) -> float:
    """The root of the mean squared difference."""
    true, estimated = _where_finite(true, estimated)
    return float(np.sqrt(np.mean((true - estimated) ** 2)))


def matched_rmse(true: Map, estimated: Map) -> tuple[float, NDArray[np.intp]]:
    """The least RMS error over all ways to match the maps, and the estimate for each true one."""
    one, other = (maps.reshape(-1, maps.shape[-1]) for maps in (true, estimated))
    errors = np.array([np.nanmean((layer[:, None] - other) ** 2, axis=0) for layer in one.T])
    rows, order = _assigned(errors)
    return float(np.sqrt(errors[rows, order].mean())), order


def floor(cube: Map, endmembers: Map, abundances: Map) -> float:
    """The endmember NMSE, in dB, of least squares given the true abundances."""
    spectra, maps = cube.reshape(-1, cube.shape[-1]), abundances.reshape(-1, len(endmembers))
    bands = np.isfinite(spectra).any(axis=0)
    spectra = spectra[:, bands]
    pixels = np.isfinite(spectra).all(axis=1) & np.isfinite(maps).all(axis=1)
    return nmse(endmembers[:, bands], np.linalg.pinv(maps[pixels]) @ spectra[pixels])


def to_shares(abundances: Map, endmembers: Map) -> Map:
    """Turn area fractions a_n into shares of the signal: a_n·|s_n|, renormalised in each pixel."""
    return normalised(abundances * np.sqrt(np.nansum(endmembers**2, axis=1)), 1)


def coverage(true: Map, mean: Map, std: Map) -> float | None:
    """The fraction of true values in (0.05, 0.95) within mean ± 1.645 std; None without any."""
    true, mean, std = _where_finite(true, mean, std)
    inside = (np.abs(true - mean) <= 1.645 * std)[(true > 0.05) & (true < 0.95)]
    return float(inside.mean()) if inside.size else None


def _where_finite(*arrays: Map) -> list[Map]:
    finite = np.logical_and.reduce([np.isfinite(array) for array in arrays])
    if not finite.any():
        raise InputError("the estimate and the reference share no finite value; check for NaN")
    return [array[finite].astype(np.float64) for array in arrays]
