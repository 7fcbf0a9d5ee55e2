"""Archetypal analysis: endmembers that are weighted means of pixels."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from hsi_models.baselines.inputs import Array, as_spectra
from hsi_models.geometry.angles import normalised
from hsi_models.geometry.axes import leading_axes
from hsi_models.scenes.cube import Floats

_ROUNDS, _STEPS = 100, 5
_SPARE_AXES = 10
_NEARLY_BEST = 1.05


def archetypes(spectra: ArrayLike, n: int, *, seed: int = 0, runs: int = 20) -> tuple[Array, Array]:
    """Find endmembers that are weighted means of pixels, by entropic descent archetypal analysis.

    With the pixels X scaled to unit length, mirror descent solves ::

        minimise |X - A B X|,    each row of A and of B non-negative and summing to one

    The endmembers are B X. Of the runs that fit nearly best, the one whose endmembers are least
    alike is kept.

    Parameters
    ----------
    spectra : array_like, shape (pixels, bands)
        Finite and real.
    n : int
        The number of materials.
    seed : int
        Of the random starts.
    runs : int
        The number of starts.

    Returns
    -------
    endmembers : ndarray, shape (n, bands)
    abundances : ndarray, shape (pixels, n)
        The matrix A. These are shares of a pixel of unit length, not fractions of its area.

    References
    ----------
    Zouaoui, Muhawenayo, Rasti, Chanussot and Mairal, "Entropic descent archetypal analysis for
    blind hyperspectral unmixing", IEEE Trans. Image Process. 32, 2023.
    """
    pixels, rng = as_spectra(spectra, n), np.random.default_rng(seed)
    unit = normalised(pixels, 2)
    points = (unit @ leading_axes(unit.T @ unit, n + _SPARE_AXES)[1].T).astype(np.float32)
    trials = []
    for _ in range(runs):
        mixing, choice = _descend(points, n, rng)
        shapes = choice @ unit
        likeness = (np.corrcoef(shapes) - 2.0 * np.eye(n)).max() if shapes.std() else 1.0
        trials.append((np.abs(unit - mixing @ shapes).sum(), likeness, choice, mixing))
    least = min(trial[0] for trial in trials)
    fitting = (trial for trial in trials if trial[0] <= _NEARLY_BEST * least)
    *_, choice, mixing = min(fitting, key=lambda trial: trial[1])
    lengths = choice @ np.linalg.norm(pixels, axis=1)
    return lengths[:, None] * (choice @ unit), mixing / mixing.sum(axis=1, keepdims=True)


def _descend(points: Floats, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The (pixels, n) abundances, and the (n, pixels) weights that make the endmembers."""
    log_choice = 0.1 * rng.random((n, len(points)), np.float32)
    log_mixing = np.zeros_like(log_choice)
    choice, mixing = softmax(log_choice, axis=1), softmax(log_mixing, axis=0)
    rate = 2.0 ** int(rng.integers(-3, 4)) / float(np.linalg.norm(choice @ points, 2)) ** 2
    for _ in range(_ROUNDS):
        shapes = choice @ points
        gram, fits = shapes @ shapes.T, shapes @ points.T
        for _ in range(_STEPS):
            log_mixing -= rate * (gram @ mixing - fits)
            mixing = softmax(log_mixing, axis=0)
        gram, fits = mixing @ mixing.T, mixing @ points
        for _ in range(_STEPS):
            log_choice -= (
                rate * (n / len(points)) ** 0.5 * (gram @ (choice @ points) - fits) @ points.T
            )
            choice = softmax(log_choice, axis=1)
    return mixing.T.astype(np.float64), choice.astype(np.float64)
