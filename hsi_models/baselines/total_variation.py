"""Abundance estimation that prefers piecewise constant maps."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hsi_models.baselines.inputs import Array, as_problem
from hsi_models.errors import InputError


def sunsal_tv(
    cube: ArrayLike,
    endmembers: ArrayLike,
    *,
    smoothness: float,
    sparsity: float = 0.0,
    tolerance: float = 1e-4,
    max_iterations: int = 1000,
) -> Array:
    """Estimate abundance maps that are piecewise constant, by SUnSAL-TV.

    ADMM solves ::

        minimise |cube - a @ endmembers|² / 2 + sparsity * sum(a) + smoothness * TV(a),    a >= 0

    where the total variation TV sums the absolute differences between neighbours. The abundances
    need not sum to one. The image does not wrap around, so a cosine transform solves each step.

    Parameters
    ----------
    cube : array_like, shape (rows, cols, bands)
        Finite and real.
    endmembers : array_like, shape (materials, bands)
        On the same bands, and in the same units.
    smoothness, sparsity : float
        The weights of the two penalties.
    tolerance : float
        The relative size of ADMM's residuals at which to stop.
    max_iterations : int
        It stops after this many in any case.

    Returns
    -------
    abundances : ndarray, shape (rows, cols, materials)

    References
    ----------
    Iordache, Bioucas-Dias and Plaza, "Total variation spatial regularization for sparse
    hyperspectral unmixing", IEEE Trans. Geosci. Remote Sens. 50(11), 2012.
    """
    from scipy.fft import dctn, idctn

    if np.ndim(cube) != 3:
        raise InputError("SUnSAL-TV needs a grid; give a (rows, cols, bands) cube")
    if not min(smoothness, sparsity) >= 0:
        raise InputError("a weight of SUnSAL-TV is negative; give zero or more")
    rows, cols, bands = np.shape(cube)
    pixels, materials = as_problem(np.reshape(cube, (-1, bands)), endmembers)
    correlations = (pixels @ materials.T).reshape(rows, cols, -1)
    curvatures, rotation = np.linalg.eigh(materials @ materials.T)
    row_modes, col_modes = (2 - 2 * np.cos(np.pi * np.arange(k) / k) for k in (rows, cols))
    spatial_modes = (1 + row_modes[:, None] + col_modes)[..., None]

    penalty = float(np.median(curvatures) + 1e-6 * curvatures[-1]) or 1.0
    split = np.zeros((3, *correlations.shape))
    scaled_dual = np.zeros_like(split)
    for iteration in range(max_iterations):
        right = (correlations + penalty * _gather(split - scaled_dual)) @ rotation
        solved = dctn(right, axes=(0, 1)) / (curvatures + penalty * spatial_modes)
        spread = _spread(idctn(solved, axes=(0, 1)) @ rotation.T)

        target = scaled_dual + 1.7 * spread - 0.7 * split  # Over-relaxed, for speed.
        scaled_dual[0] = np.minimum(target[0], sparsity / penalty)
        scaled_dual[1:] = np.clip(target[1:], -smoothness / penalty, smoothness / penalty)
        previous, split = split, target - scaled_dual

        if iteration % 10 == 9:
            mismatch, movement = np.linalg.norm(spread - split), np.linalg.norm(split - previous)
            if max(mismatch, movement) <= tolerance * np.linalg.norm(split[0]):
                break
            factor = 2.0 if mismatch > 3 * movement else 0.5 if movement > 3 * mismatch else 1.0
            penalty *= factor
            scaled_dual /= factor
    abundances: Array = split[0]
    return abundances


def _spread(maps: Array) -> Array:
    """Stack the maps, their differences down the columns, and those along the rows."""
    stack = np.zeros((3, *maps.shape))
    stack[0], stack[1, 1:], stack[2, :, 1:] = maps, np.diff(maps, axis=0), np.diff(maps, axis=1)
    return stack


def _gather(stack: Array) -> Array:
    """The adjoint of `_spread`."""
    maps: Array = stack.sum(axis=0)
    maps[:-1] -= stack[1, 1:]
    maps[:, :-1] -= stack[2, :, 1:]
    return maps
