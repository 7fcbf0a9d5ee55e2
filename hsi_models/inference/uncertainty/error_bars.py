"""The parts of the error that the graph leaves out, since it takes the endmembers as known.

Only pixels that lack a material show where its abundance is zero. If few do, that facet of the
simplex may lie anywhere beyond the data. `[application.error_bars]` has the factors.
"""

from typing import Any

import numpy as np

from hsi_models.inference.model import Model
from hsi_models.inference.settings import ErrorBars
from turbograph.foundation.parameters import Array


def allowances(
    abundances: Array,
    variance: Array,
    brightness: Array,
    anchoring: float,
    rules: ErrorBars,
    *,
    facets_known: bool,
) -> dict[str, Any]:
    """The fields of a `Model` that widen its bars. The first two inputs are (materials, pixels)."""
    noise = np.sqrt(np.average(variance, axis=1, weights=abundances + 1e-100, keepdims=True))
    near = np.mean((abundances > 0.1 * noise) & (abundances < 2.0 * noise), axis=1)
    on_facet = np.maximum(np.sum(abundances < 2.0 * noise, axis=1), 1)
    blurred = noise[:, 0] * np.hypot(rules.blurred_facet * near, on_facet**-0.5)
    unreached = rules.unreached_facet * np.quantile(abundances, 0.1, axis=1)
    low, high = np.quantile(brightness, [0.16, 0.84])
    # Materials that vary in shape are taken to vary in brightness each on its own.
    own = max(rules.own_brightness * anchoring, rules.mean_brightness)
    return {
        "face_std": np.hypot(blurred, unreached) * (not facets_known),
        "scale_std": 0.5 * (high - low) * own,
        "widening": 1.0 + (rules.hidden - 1.0) * anchoring,
    }


def abundance_std(abundances: Array, variance: Array, model: Model) -> Array:
    """From the graph's own `variance`. Both are (materials, pixels)."""
    # Only the likelihood widens, so this fades near the variance of a flat prior on [0, 1].
    factor = float(model.widening)
    variance = variance * factor / (1.0 + (factor - 1.0) * np.minimum(12.0 * variance, 1.0))
    # A material that is brighter than its endmember passes for more of itself.
    rest, squares = (1.0 - abundances) ** 2, abundances**2
    variance += model.scale_std**2 * squares * (rest + squares.sum(axis=0) - squares)
    # A facet that moves out adds to its own abundance and takes from the rest. All move one way.
    own = model.face_std[:, None]
    variance += own**2 * rest + (own.sum() - own) ** 2 * squares
    if model.rival_variance is not None:
        variance += model.rival_variance.T @ abundances
    variance += np.reshape(model.bias_std, (-1, 1)) ** 2
    # No quantity between 0 and 1 has a variance above a quarter.
    return np.asarray(np.sqrt(np.minimum(variance, 0.25)))


def endmember_variance(endmembers: Array, facets: Array) -> Array:
    """Each facet moves every other endmember along the edge between the two."""
    moves = facets[:, None] * (endmembers[:, None] - endmembers)
    return np.asarray(0.5 * (np.sum(moves**2, axis=1) + moves.sum(axis=1) ** 2))
