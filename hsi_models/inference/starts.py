"""Where a run begins: the inputs that a config's subgraphs and first messages can name."""

from typing import Any, NamedTuple

import numpy as np

from hsi_models.baselines import fcls, fsnmf, vca
from hsi_models.geometry.subspace import find_subspace
from hsi_models.inference.cluster_start import cluster_start
from hsi_models.inference.pixels import Pixels
from turbograph import Config, Gaussian
from turbograph.parameters import Array


class Start(NamedTuple):
    endmembers: Array
    planar: bool
    """Whether it was found that only noise lies off a plane through that many endmembers."""


def find_start(pixels: Pixels, n: int, method: str, seed: int) -> Start:
    # Every method looks for the edges of a cone, whose apex is the scene's own zero.
    zero = pixels.units.zero
    spectra = pixels.complete - zero if zero else pixels.complete
    if method == "vca":
        return Start(vca(spectra, n, seed=seed) + zero, planar=False)
    if method == "fsnmf":
        return Start(fsnmf(spectra, n) + zero, planar=False)
    # On a plane there are no outliers, and the extreme pixels are the better start.
    planar = find_subspace(spectra - spectra.mean(axis=0), n).rank < n
    return Start((fsnmf(spectra, n) if planar else cluster_start(spectra, n, seed)) + zero, planar)


def graph_inputs(config: Config, pixels: Pixels, endmembers: Array, seed: int) -> dict[str, Any]:
    inputs = {
        "observations": pixels.spectra.T,
        "rank": len(endmembers),
        "column_sum": 1.0,
        "left_start": endmembers,
        "left_held": Gaussian(mean=endmembers, variance=0.0),
        "right_start": fcls(pixels.complete, endmembers).T,
        "positions": pixels.positions,
        "grid": pixels.grid,
        "seed": seed,
    }
    # It takes two passes over the spectra, and a graph that only maps has no chain to use it.
    if "first_innovation" in config.input_names():
        inputs["first_innovation"] = _first_innovation(pixels.complete)
    return inputs


def _first_innovation(spectra: Array) -> float:
    """The paper's first eta: one less the correlation of neighbouring bands, at 10 dB SNR."""
    energy = np.einsum("tm,tm->m", spectra, spectra)
    signal = np.maximum(energy - energy.mean() / 11.0, 1e-3 * energy.mean())
    overlap = np.abs(np.einsum("tm,tm->m", spectra[:, :-1], spectra[:, 1:]))
    return float(1.0 - np.mean(overlap / signal[:-1]))
