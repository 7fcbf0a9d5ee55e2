"""Joint estimation of endmembers and sparse abundances."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hsi_models.baselines.inputs import Array, as_spectra
from hsi_models.baselines.pure_pixel import vca
from hsi_models.errors import InputError
from hsi_models.geometry.simplex import priced_fcls

_SMOOTHING = 1e-3
"""Added under the square root, so that an abundance at zero can come back."""


def l12_nmf(
    spectra: ArrayLike,
    n: int,
    *,
    seed: int = 0,
    sparsity: float | None = None,
    fade: float | None = None,
    iterations: int = 300,
) -> tuple[Array, Array]:
    """Estimate endmembers and sparse abundances together, by L1/2-NMF.

    With the spectra scaled to a peak of one, and starting from `vca`, it solves ::

        minimise |spectra - A S|² / 2 + sparsity * sum(sqrt(A))

    over S >= 0, and A whose rows are non-negative and sum to one. Exact steps replace the published
    multiplicative updates, which stall.

    Parameters
    ----------
    spectra : array_like, shape (pixels, bands)
        Finite and real.
    n : int
        The number of materials.
    seed : int
        Of the start.
    sparsity : float, optional
        The first weight of the penalty. By default, the authors' estimate.
    fade : float, optional
        The weight falls geometrically to this part of its first value. By default it falls to ten
        times the noise variance, which removes most of its bias on mixed scenes. 1 keeps it
        constant, as published, and is better where every pixel is pure.
    iterations : int
        Each updates S and then A.

    Returns
    -------
    endmembers : ndarray, shape (n, bands)
    abundances : ndarray, shape (pixels, n)

    References
    ----------
    Qian, Jia, Zhou and Robles-Kelly, "Hyperspectral unmixing via L1/2 sparsity-constrained
    nonnegative matrix factorization", IEEE Trans. Geosci. Remote Sens. 49(11), 2011.
    """
    pixels = as_spectra(spectra, n)
    if not ((fade is None or fade > 0) and iterations >= 1 and (sparsity or 0) >= 0):
        raise InputError("L1/2-NMF needs fade > 0, iterations >= 1 and sparsity >= 0")
    peak = np.abs(pixels).max() or 1.0
    pixels = pixels / peak
    first_weight = _sparseness(pixels) if sparsity is None else sparsity
    if fade is None:
        powers = np.linalg.eigvalsh(pixels.T @ pixels / len(pixels))
        noise_variance = powers[:-n].sum() / max(len(powers) - n, 1)
        fade = float(np.clip(10 * noise_variance / (first_weight or 1), 1e-4, 1))
    endmembers = np.maximum(vca(pixels, n, seed=seed), 0)
    abundances = priced_fcls(pixels, endmembers, 0.0)
    for weight in first_weight * np.geomspace(1, fade, iterations):
        gram, correlations = abundances.T @ abundances, abundances.T @ pixels
        for material in np.tile(np.flatnonzero(gram.diagonal()), 3):
            step = (correlations[material] - gram[material] @ endmembers) / gram[material, material]
            endmembers[material] = np.maximum(endmembers[material] + step, 0)
        # The square root lies under its tangent, so pricing by the slope lowers the cost.
        abundances = priced_fcls(pixels, endmembers, weight / 2 / np.sqrt(abundances + _SMOOTHING))
    return peak * endmembers, abundances


def _sparseness(pixels: Array) -> float:
    """Hoyer's sparseness of each band's image, summed, over the root of the number of bands."""
    count, bands = pixels.shape
    images = pixels[:, pixels.any(axis=0)]
    spread = np.linalg.norm(images, 1, axis=0) / np.linalg.norm(images, axis=0)
    return float((np.sqrt(count) - spread).sum() / (np.sqrt(max(count, 2)) - 1) / np.sqrt(bands))
