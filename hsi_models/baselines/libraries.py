"""Cover by class from a library with many spectra for each, as it is usually found."""

from collections.abc import Sequence

import numpy as np

from hsi_models.baselines.least_squares import fcls
from hsi_models.geometry.angles import normalised
from hsi_models.geometry.cones import nnls
from turbograph.foundation.parameters import Array


def whole_library(spectra: Array, classes: Sequence[Array], *, sum_to_one: bool = False) -> Array:
    """(pixels, classes): NNLS, or with `sum_to_one` FCLS, on every spectrum, summed by class."""
    membership = np.repeat(np.eye(len(classes)), [len(each) for each in classes], axis=0)
    amounts = (fcls if sum_to_one else nnls)(spectra, np.vstack(classes)) @ membership + 1e-100
    return np.asarray(normalised(amounts, 1), np.float64)


def library_draws(
    spectra: Array, classes: Sequence[Array], seed: int, draws: int = 30, each: int = 2
) -> tuple[Array, Array]:
    """The mean and standard deviation of such fits to `each` random spectra of every class."""
    random = np.random.default_rng(seed)
    fits = [
        whole_library(spectra, [random.permutation(one)[:each] for one in classes])
        for _ in range(draws)
    ]
    return np.mean(fits, axis=0), np.std(fits, axis=0)
