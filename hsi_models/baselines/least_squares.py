"""Abundance estimation by least squares."""

from numpy.typing import ArrayLike

from hsi_models.baselines.inputs import Array, as_problem
from hsi_models.geometry.simplex import priced_fcls


def fcls(spectra: ArrayLike, endmembers: ArrayLike) -> Array:
    """Fully constrained least squares (Heinz and Chang, 2001): (pixels, materials) abundances.

    Minimises |y - a @ endmembers| over a >= 0 with sum(a) = 1, exactly, by an active set. If the
    endmembers are affinely dependent, this is one of the many minimisers.
    """
    return priced_fcls(*as_problem(spectra, endmembers), 0.0)
