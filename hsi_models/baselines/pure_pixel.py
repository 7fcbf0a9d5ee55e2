"""Endmember extraction that looks for the purest pixels."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hsi_models.baselines.inputs import Array, as_spectra
from hsi_models.geometry.axes import leading_axes, moments


def vca(spectra: ArrayLike, n: int, *, seed: int | np.random.Generator = 0) -> Array:
    """Pick the purest pixels by vertex component analysis (VCA).

    It assumes that each material has a pure pixel. With the pixels y projected on the signal's
    subspace, each endmember in turn is ::

        argmax over y of |f @ y|

    where f is a random direction that is orthogonal to the endmembers already found.

    Parameters
    ----------
    spectra : array_like, shape (pixels, bands)
        Finite and real.
    n : int
        The number of materials.
    seed : int or numpy.random.Generator
        Of the directions.

    Returns
    -------
    endmembers : ndarray, shape (n, bands)

    References
    ----------
    Nascimento and Bioucas-Dias, "Vertex component analysis: a fast algorithm to unmix hyperspectral
    data", IEEE Trans. Geosci. Remote Sens. 43(4), 2005.

    Examples
    --------
    >>> from hsi_models.baselines import fcls, vca
    >>> from hsi_models.synthetic import demo_scene
    >>> pixels = demo_scene().cube.reshape(-1, 200)
    >>> fcls(pixels, vca(pixels, 4)).shape
    (4096, 4)
    """
    pixels = as_spectra(spectra, n)
    mean, covariance = moments(pixels)
    variances, principal = leading_axes(covariance, n)

    total_power = np.trace(covariance) + mean @ mean
    subspace_power = variances.sum() + mean @ mean
    signal, noise = subspace_power - n / len(mean) * total_power, total_power - subspace_power
    high_snr = signal > noise * n * 10**1.5

    axes = leading_axes(covariance + np.outer(mean, mean), n)[1]
    coordinates = pixels @ axes.T
    height = coordinates @ (axes @ mean)
    # Dividing out brightness amplifies noise, and needs every pixel on the mean's side of zero.
    if high_snr and height.min() > 1e-9 * height.max():
        origin, points = np.zeros_like(mean), coordinates / height[:, None]
    else:
        origin, axes = mean, principal[: n - 1]
        coordinates = pixels @ axes.T - axes @ mean
        points = _lifted(coordinates, np.linalg.norm(coordinates, axis=1).max())

    rng = np.random.default_rng(seed)
    chosen: list[int] = []
    for _ in range(n):
        found = points[chosen] if chosen else np.eye(n)[-1:]
        direction = rng.standard_normal(n)
        direction -= np.linalg.pinv(found) @ (found @ direction)
        chosen.append(int(np.abs(points @ direction).argmax()))
    return origin + coordinates[chosen] @ axes


def fsnmf(spectra: ArrayLike, n: int) -> Array:
    """Pick the purest pixels by fast separable NMF, also called successive projection.

    It assumes that each material has a pure pixel. With the pixels y denoised by PCA, each
    endmember in turn is ::

        argmax over y of |P y|

    where P projects out the endmembers already found. Nothing is random.

    Parameters
    ----------
    spectra : array_like, shape (pixels, bands)
        Finite and real.
    n : int
        The number of materials.

    Returns
    -------
    endmembers : ndarray, shape (n, bands)

    References
    ----------
    Gillis and Vavasis, "Fast and robust recursive algorithms for separable nonnegative matrix
    factorization", IEEE Trans. Pattern Anal. Mach. Intell. 36(4), 2014.
    """
    pixels = as_spectra(spectra, n)
    mean, covariance = moments(pixels)
    axes = leading_axes(covariance, n - 1)[1]
    coordinates = pixels @ axes.T
    offset = mean - (axes @ mean) @ axes
    # The floor keeps the last vertex findable when the simplex's plane passes through zero.
    height = max(float(np.linalg.norm(offset)), 1e-6 * np.abs(coordinates).max(initial=0))
    residual = _lifted(coordinates, height)

    chosen = []
    for _ in range(n):
        energy = np.einsum("ij,ij->i", residual, residual)
        chosen.append(best := energy.argmax())
        if energy[best] > 0:
            residual -= np.outer(residual @ residual[best], residual[best] / energy[best])
    endmembers: Array = offset + coordinates[chosen] @ axes
    return endmembers


def _lifted(coordinates: Array, height: float) -> Array:
    """Add a constant coordinate, which turns the vertices of a simplex into edges of a cone."""
    return np.column_stack([coordinates, np.full(len(coordinates), height)])
