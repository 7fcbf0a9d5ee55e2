"""Abundance estimation by least squares."""

from numpy.typing import ArrayLike

from hsi_models.baselines.inputs import Array, as_problem
from hsi_models.geometry.simplex import priced_fcls


def fcls(spectra: ArrayLike, endmembers: ArrayLike) -> Array:
    """Estimate abundances by fully constrained least squares (FCLS).

    For each pixel y, an active set solves this exactly::

        minimise |y - a @ endmembers|    over a >= 0 with sum(a) = 1

    If the endmembers are affinely dependent, the answer is one of many minimisers.

    Parameters
    ----------
    spectra : array_like, shape (pixels, bands)
        Finite and real.
    endmembers : array_like, shape (materials, bands)
        On the same bands, and in the same units.

    Returns
    -------
    abundances : ndarray, shape (pixels, materials)

    References
    ----------
    Heinz and Chang, "Fully constrained least squares linear spectral mixture analysis method for
    material quantification in hyperspectral imagery", IEEE Trans. Geosci. Remote Sens. 39(3), 2001.

    Examples
    --------
    >>> from hsi_models.baselines import fcls
    >>> fcls([[0.25, 0.75], [2.0, 0.0]], endmembers=[[1.0, 0.0], [0.0, 1.0]]).round(2).tolist()
    [[0.25, 0.75], [1.0, 0.0]]
    """
    return priced_fcls(*as_problem(spectra, endmembers), 0.0)
