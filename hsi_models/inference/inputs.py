"""The inputs that a config's subgraphs and first messages can name."""

from typing import Any

import numpy as np

from hsi_models.baselines import fcls
from hsi_models.inference.pixels import Pixels
from turbograph import Config, Gaussian
from turbograph.foundation.parameters import Array


def graph_inputs(
    config: Config, pixels: Pixels, endmembers: Array, seed: int, **more: Any
) -> dict[str, Any]:
    inputs = {
        "observations": pixels.spectra.T,
        "rank": len(endmembers),
        "column_sum": 1.0,
        "left_start": endmembers,
        "left_held": Gaussian(mean=endmembers, variance=0.0),
        "positions": pixels.positions,
        "grid": pixels.grid,
        "seed": seed,
        "planar": False,
        **more,
    }
    if "right_start" not in inputs:
        inputs["right_start"] = fcls(pixels.complete, endmembers).T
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
