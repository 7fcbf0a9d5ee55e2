"""The parts of the error that the graph leaves out: chiefly, where the simplex's faces lie.

The graph's variances take the mixing between endmembers as known. But only pixels that lack a
material show where its abundance is zero. If few do, the true face may lie anywhere beyond the
data, and no likelihood can say how far. The allowance made here is a rule of thumb, whose
factors were set on generated scenes from nearly pure to heavily mixed.
"""

import numpy as np

from turbograph.foundation.parameters import Array

_BLURRED = 0.9
"""Of the noise in an abundance, if all pixels lay within that noise of the face."""
_UNREACHED = 0.35
"""Of the abundance that nine pixels in ten exceed."""
_OWN_BRIGHTNESS, _MEAN_BRIGHTNESS = 0.7, 0.3
"""Of the spread of the pixels' brightness: what may be one material's alone, and how well the
mean brightness of a material's pixels is known, since neighbours are lit alike."""
_HIDDEN = 3.0
"""The variability that the bars allow for where it cannot be measured, over what suits the means.
It was set on mixtures of real pixel spectra."""


def face_std(abundances: Array, variance: Array) -> Array:
    """For each material, the uncertainty in where its abundance is zero. Inputs are (N, pixels)."""
    noise = np.sqrt(np.average(variance, axis=1, weights=abundances + 1e-100, keepdims=True))
    doubtful = np.mean((abundances > 0.1 * noise) & (abundances < 2.0 * noise), axis=1)
    blurred = _BLURRED * noise[:, 0] * np.sqrt(doubtful)
    return np.asarray(np.hypot(blurred, _UNREACHED * np.quantile(abundances, 0.1, axis=1)))


def abundance_variance(abundances: Array, faces: Array) -> Array:
    """A face that moves out adds to its own abundance and takes from the rest. All move one way."""
    own = faces[:, None]
    return np.asarray((own * (1.0 - abundances)) ** 2 + ((own.sum() - own) * abundances) ** 2)


def scale_variance(abundances: Array, scale_std: Array) -> Array:
    """A material that is brighter than its endmember passes for more of itself."""
    others = np.sum(abundances**2, axis=0) - abundances**2
    return np.asarray((scale_std * abundances) ** 2 * ((1.0 - abundances) ** 2 + others))


def scale_std(brightness: Array, restraint: float) -> float:
    """Materials that vary in shape are taken to vary in brightness each on its own."""
    low, high = np.quantile(brightness, [0.16, 0.84])
    return float(0.5 * (high - low) * max(_OWN_BRIGHTNESS * restraint, _MEAN_BRIGHTNESS))


def widening(restraint: float) -> float:
    """A factor on the graph's variances, for the variability that hides among the mixing."""
    return 1.0 + (_HIDDEN - 1.0) * restraint


def widened(variance: Array, factor: float) -> Array:
    """Only the likelihood widens, so this fades near the variance of a flat prior on [0, 1]."""
    return np.asarray(variance * factor / (1.0 + (factor - 1.0) * np.minimum(12.0 * variance, 1.0)))


def endmember_variance(endmembers: Array, faces: Array) -> Array:
    """Each face moves every other endmember along the edge between the two."""
    moves = faces[:, None] * (endmembers[:, None] - endmembers)
    return np.asarray(0.5 * (np.sum(moves**2, axis=1) + moves.sum(axis=1) ** 2))
