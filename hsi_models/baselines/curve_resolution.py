"""Factorisations into amounts that need not sum to one, as chemometrics has them."""

import numpy as np
from numpy.typing import ArrayLike

from hsi_models.baselines.inputs import Array, as_spectra
from hsi_models.geometry.cones import cone_edges, nnls

_MOST_ROUNDS, _TOLERANCE = 500, 1e-6


def mcr_als(spectra: ArrayLike, n: int, *, signed: bool = True) -> tuple[Array, Array]:
    """Multivariate curve resolution by alternating least squares (Tauler, 1995).

    Minimises |spectra - amounts @ endmembers| over amounts >= 0, from the purest samples.

    Parameters
    ----------
    spectra : (samples, bands) array
    n : int
    signed : bool
        Whether an endmember may be negative. If not, this is non-negative matrix factorisation.

    Returns
    -------
    endmembers : (n, bands) array
    amounts : (samples, n) array
    """
    values = as_spectra(spectra, n)
    endmembers, last = cone_edges(values, n), np.inf
    for _ in range(_MOST_ROUNDS):
        amounts = nnls(values, endmembers)
        fitted = np.linalg.pinv(amounts) @ values if signed else nnls(values.T, amounts.T).T
        endmembers, residual = fitted, float(np.linalg.norm(values - amounts @ fitted))
        if residual >= (1.0 - _TOLERANCE) * last:
            break
        last = residual
    return endmembers, amounts
