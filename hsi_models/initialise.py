"""Where a run begins: the inputs that a config's subgraphs and first messages can name."""

from typing import Any

import numpy as np

from hsi_models.baselines import fcls, fsnmf, vca
from hsi_models.clusters import cluster_start
from hsi_models.pixels import Pixels
from hsi_models.subspace import find_subspace
from turbograph import Gaussian
from turbograph.parameters import Array


def first_endmembers(pixels: Pixels, n: int, method: str, seed: int) -> Array:
    # Both methods look for the edges of a cone, whose apex is the scene's own zero.
    zero = pixels.units.offset / pixels.units.scale
    spectra = pixels.complete + zero
    if method == "clusters":
        return _robust_start(spectra, n, seed) - zero
    return (vca(spectra, n, seed=seed) if method == "vca" else fsnmf(spectra, n)) - zero


def _robust_start(spectra: Array, n: int, seed: int) -> Array:
    """The extreme pixels if only noise lies off a plane of n - 1 dimensions, else cluster centres."""
    if find_subspace(spectra - spectra.mean(axis=0), n).rank < n:
        return fsnmf(spectra, n)
    return cluster_start(spectra, n, seed)


def graph_inputs(pixels: Pixels, endmembers: Array, seed: int) -> dict[str, Any]:
    return {
        "observations": pixels.spectra.T,
        "rank": len(endmembers),
        "column_sum": 1.0,
        "left_start": endmembers,
        "left_held": Gaussian(mean=endmembers, variance=0.0),
        "right_start": fcls(pixels.complete, endmembers).T,
        "positions": pixels.positions,
        "first_innovation": _first_innovation(pixels.complete),
        "grid": pixels.grid,
        "seed": seed,
    }


def _first_innovation(spectra: Array) -> float:
    """The paper's first eta: one less the correlation of neighbouring bands, at 10 dB SNR."""
    energy = np.einsum("tm,tm->m", spectra, spectra)
    signal = np.maximum(energy - energy.mean() / 11.0, 1e-3 * energy.mean())
    overlap = np.abs(np.einsum("tm,tm->m", spectra[:, :-1], spectra[:, 1:]))
    return float(1.0 - np.mean(overlap / signal[:-1]))
