"""The least simplex that holds the pixels: a start that needs no pure pixel."""

from functools import partial

import numpy as np

from hsi_models.geometry.descent import descend
from turbograph.foundation.parameters import Array

_FIRST_SOFTNESS = 0.05
_LEAST_SOFTNESS = 1e-4
"""Of an abundance. Below this the problem is too stiff, and message passing does the rest."""


def enclosing_simplex(points: Array, start: Array, noise: Array, *, planar: bool) -> Array:
    """Minimise log-volume + (how far pixels lie outside)**2 / 2 variance, over ever less variance.

    `points` is (pixels, axes), `start` is (n, axes), and `noise` is the points' covariance. Unless
    they are `planar`, brightness is divided out first, and the vertices are scaled back after.
    """
    n, mean = len(start), points.mean(axis=0)

    def flattened(rows: Array) -> Array:
        height = np.maximum(rows @ mean / (mean @ mean), 0.05)
        return rows if planar else np.asarray(rows / height[:, None])

    flat = flattened(points)
    centre = flat.mean(axis=0)
    _, lengths, axes = np.linalg.svd(flat - centre, full_matrices=False)
    lengths, axes = lengths[: n - 1] / np.sqrt(len(flat)) + 1e-12, axes[: n - 1]
    into = axes.T / lengths
    lifted = np.column_stack([(flat - centre) @ into, np.ones(len(flat))])
    vertices = np.column_stack([(flattened(start) - centre) @ into, np.ones(n)])
    unmixer = np.linalg.pinv(vertices).T
    # From well inside the pixels, the first step can leap to a simplex that faces another way.
    margins = np.maximum(-np.quantile(lifted @ unmixer.T, 0.02, axis=0), 0.0)
    unmixer[:, -1] += margins
    unmixer /= 1.0 + margins.sum()

    def cost(change: Array, first: Array, softness: Array) -> tuple[float, Array]:
        move = change.reshape(n, n)
        trial = first + move - move.mean(axis=0)  # The abundances keep their sum.
        outside = np.minimum(trial @ lifted.T, 0.0) / softness
        slope = (outside / softness) @ lifted / len(lifted) - np.linalg.pinv(trial).T
        value = 0.5 * np.sum(outside**2) / len(lifted) - np.linalg.slogdet(trial)[1]
        return float(value), (slope - slope.mean(axis=0)).ravel()

    softness = _FIRST_SOFTNESS
    while True:
        rows = unmixer[:, :-1] @ into.T
        blur = np.sqrt(np.einsum("nd,de,ne->n", rows, noise, rows))[:, None]
        loss = partial(cost, first=unmixer, softness=np.clip(blur, softness, _FIRST_SOFTNESS))
        move = descend(loss, n * n, steps=60, tolerance=1e-6)
        unmixer = unmixer + move.reshape(n, n) - move.reshape(n, n).mean(axis=0)
        if softness <= max(blur.min(), _LEAST_SOFTNESS):
            break
        softness /= 4.0
    found = centre + (np.linalg.pinv(unmixer).T[:, :-1] * lengths) @ axes
    if planar:
        return np.asarray(found)
    shares = np.linalg.lstsq(points @ np.linalg.pinv(found), np.ones(len(points)))[0]
    return np.asarray(found / np.clip(shares, 0.05, 20.0)[:, None])
