"""Endmember extraction that needs no pure pixel."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hsi_models.baselines.inputs import Array, as_spectra
from hsi_models.baselines.pure_pixel import vca
from hsi_models.errors import InputError
from hsi_models.geometry.axes import leading_axes, moments


def mvsa(spectra: ArrayLike, n: int, *, seed: int = 0, soft: bool = True) -> Array:
    """Find the least simplex that holds the pixels, by minimum volume simplex analysis (MVSA).

    It needs no pure pixel. In the signal's subspace, and starting from `vca`, it solves ::

        maximise log |det Q|    with Q y >= 0 and sum(Q y) = 1 for every pixel y

    Q y are the pixel's abundances, and the columns of Q's inverse are the endmembers.

    Parameters
    ----------
    spectra : array_like, shape (pixels, bands)
        Finite and real.
    n : int
        The number of materials.
    seed : int
        Of the start.
    soft : bool
        Whether a last step turns Q y >= 0 into a hinge penalty. Its weight leaves as many pixels
        outside as noise would push out of a uniformly filled simplex.

    Returns
    -------
    endmembers : ndarray, shape (n, bands)

    References
    ----------
    Li and Bioucas-Dias, "Minimum volume simplex analysis: a fast algorithm to unmix hyperspectral
    data", Proc. IEEE IGARSS, 2008.
    """
    pixels = as_spectra(spectra, n)
    mean, covariance = moments(pixels)
    variances, axes = leading_axes(covariance, n - 1)
    if n < 2 or variances[-1] <= 1e-14 * variances[0]:
        raise InputError(f"the spectra span no simplex of {n} vertices; ask for another number")

    def lift(rows: Array) -> Array:
        return np.column_stack([(rows - mean) @ axes.T / np.sqrt(variances), np.ones(len(rows))])

    # The rows of `unmixer` turn a point into its abundances; the volume is 1 / |det unmixer|.
    points = lift(pixels)
    unmixer: Array = np.linalg.inv(lift(vca(pixels, n, seed=seed))).T.astype(np.float64)
    margin = max(-(points @ unmixer.T).min(), 0)
    unmixer[:, -1] += margin
    unmixer /= 1 + n * margin

    # A weight w leaves about (n - 1) / w pixels beyond a facet, so this one leaves none.
    hard = np.full(n, 10.0 * n)
    unmixer = _shrink(points, unmixer, hard)
    if soft:
        noise_variance = max(np.trace(covariance) - variances.sum(), 0) / (len(mean) - n + 1)
        abundance_std = np.sqrt(noise_variance * (unmixer[:, :-1] ** 2 / variances).sum(axis=1))
        outside = len(pixels) * np.minimum((n - 1) * abundance_std / np.sqrt(2 * np.pi), 0.25)
        unmixer = _shrink(points, unmixer, 1 / np.maximum(outside / (n - 1), 1 / hard))
    endmembers: Array = mean + (np.linalg.inv(unmixer).T[:, :-1] * np.sqrt(variances)) @ axes
    return endmembers


def _shrink(points: Array, unmixer: Array, weights: Array) -> Array:
    """Lower log-volume + weights·hinge(abundances) by a sequence of quadratic programs."""

    def cost(candidate: Array) -> float:
        hinge = np.maximum(-points @ candidate.T, 0).sum(axis=0)
        return float(weights @ hinge - np.linalg.slogdet(candidate)[1])

    for _ in range(100):
        before = cost(unmixer)
        step = _remix(points @ unmixer.T, weights) @ unmixer - unmixer
        unmixer = min((unmixer + size * step for size in (0, 1 / 16, 1 / 4, 1 / 2, 1)), key=cost)
        if before - cost(unmixer) < 1e-6:
            break
    return unmixer


def _remix(abundances: Array, weights: Array) -> Array:
    """Minimise |W - 2I|² / 2 + weights·hinge(abundances @ W.T) over W whose columns sum to one.

    The first term is a convex model of -log det W about I. The method is Mehrotra's interior
    point. `slack` holds the positive and negative parts of the new abundances, and `dual` their
    multipliers, which add up to `weights`.
    """
    pixels, n = abundances.shape
    remix = np.eye(n)
    slack = np.maximum([abundances, -abundances], 0) + 0.1
    start = np.minimum(weights / 2, n / pixels) * np.ones_like(abundances)
    dual = np.array([start, weights - start])

    def newton(change: Array) -> tuple[Array, Array, Array, float]:
        """The step that changes slack·dual by `change`, and how far along it both stay positive."""
        pull = change[0] / dual[0] - change[1] / dual[1]
        gradient = 2 * np.eye(n) - remix + (dual[0] + stiffness * pull).T @ abundances
        free = np.einsum("ijk,ik->ij", inverses, gradient)
        d_remix = free - inverses @ np.linalg.solve(inverses.sum(axis=0), free.sum(axis=0))
        d_first = stiffness * (pull - abundances @ d_remix.T)
        d_dual = np.array([d_first, -d_first])
        d_slack = (change - slack * d_dual) / dual
        reach = 0.99 / max(0.99, -(d_slack / slack).min(), -(d_dual / dual).min())
        return d_remix, d_slack, d_dual, reach

    for _ in range(100):
        products = slack * dual
        if products.sum() < 1e-7:
            break
        stiffness = 1 / (slack / dual).sum(axis=0)
        curvatures = [(abundances.T * column) @ abundances for column in stiffness.T]
        inverses = np.linalg.inv(np.eye(n) + curvatures)
        _, d_slack, d_dual, reach = newton(-products)
        gain = ((slack + reach * d_slack) * (dual + reach * d_dual)).sum() / products.sum()
        aim = gain**3 * products.mean() - reach * d_slack * d_dual
        d_remix, d_slack, d_dual, reach = newton(aim - products)
        remix += reach * d_remix
        slack += reach * d_slack
        dual += reach * d_dual
    return remix
