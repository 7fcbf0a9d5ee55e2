"""The inputs that a config's subgraphs and first messages can name."""

from typing import Any

from hsi_models.baselines import fcls
from hsi_models.inference.known import Known
from hsi_models.inference.pixels import Pixels
from turbograph import Gaussian
from turbograph.foundation.parameters import Array


def graph_inputs(
    pixels: Pixels, endmembers: Array, seed: int = 0, known: Known | None = None, **more: Any
) -> dict[str, Any]:
    """Learning gives `known`, even if it holds no spectrum. Mapping does not."""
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
        "zero": pixels.units.zero,
        "scale": pixels.units.scale,
        **more,
    }
    if "right_start" not in inputs:
        inputs["right_start"] = fcls(pixels.complete, endmembers).T
    if known is not None:
        inputs["first_innovation"] = pixels.first_innovation
        inputs |= known.inputs(len(endmembers), pixels.units) if known else {}
    return inputs
