"""Principal axes."""

import numpy as np

from turbograph.foundation.parameters import Array


def moments(spectra: Array) -> tuple[Array, Array]:
    """The mean spectrum and the covariance between bands."""
    mean = spectra.mean(axis=0)
    centred = spectra - mean
    return mean, centred.T @ centred / len(spectra)


def principal_axes(rows: Array) -> tuple[Array, Array]:
    """The eigenvalues of rows.T @ rows, largest first, and their eigenvectors as rows.

    With fewer rows than columns only that many are given, at a cost that is linear in the columns.
    """
    if len(rows) < rows.shape[1]:
        _, lengths, axes = np.linalg.svd(rows, full_matrices=False)
        return lengths**2, axes
    values, vectors = np.linalg.eigh(rows.T @ rows)
    return np.maximum(values[::-1], 0.0), vectors.T[::-1]


def leading_axes(second_moment: Array, count: int) -> tuple[Array, Array]:
    """The `count` largest eigenvalues, and their eigenvectors as rows."""
    values, vectors = np.linalg.eigh(second_moment)
    axes = vectors.T[::-1][:count]
    # LAPACK's signs are arbitrary; fixing them makes a seed mean the same everywhere.
    largest = np.take_along_axis(axes, np.abs(axes).argmax(axis=1, keepdims=True), axis=1)
    return values[::-1][:count], axes * np.sign(largest)
