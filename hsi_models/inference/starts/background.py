"""Nearly black pixels, which any mixture would fit at a brightness of zero.

They are a material if they have a spectrum of their own and there is room for one more. Otherwise
they are background, and take no part in learning.
"""

import numpy as np
from numpy.typing import NDArray

from hsi_models.geometry.axes import principal_axes
from hsi_models.geometry.simplex import priced_fcls
from hsi_models.inference.settings import Background
from turbograph.foundation.parameters import Array

_SOME = 2048


def is_background(
    spectra: Array, noise_variance: Array, n: int | None, rules: Background
) -> NDArray[np.bool_]:
    """Flag those to leave out, before any endmember is known. `n` is None if it is free."""
    black = is_black(spectra, noise_variance, rules)
    if not black.any() or np.sum(~black) <= (n or 2):
        return np.zeros_like(black)
    dark, bright = spectra[black], spectra[~black]
    if (empty := is_empty(dark, rules)) or n is None:
        return black & empty
    some = bright[:: -(-len(bright) // _SOME)]
    strengths = principal_axes(some)[0]
    needs_all = strengths[n - 1 :].sum() > rules.room**2 * strengths[n:].sum()
    return black & bool(needs_all or n < 3)


def is_black(spectra: Array, noise_variance: Array, rules: Background) -> NDArray[np.bool_]:
    signal = np.einsum("tm,tm->t", spectra, spectra) - noise_variance.sum()
    # Weighted by energy, so that neither much background nor a few glints can move it.
    clipped = np.clip(signal, 0.0, max(np.quantile(signal, 0.99), 0.0))
    usual = clipped @ clipped / max(clipped.sum(), 1e-300)
    return np.asarray((signal < rules.black**2 * usual) & bool(rules.brightness))


def is_empty(spectra: Array, rules: Background) -> bool:
    """Whether these pixels are only noise about zero."""
    allowed = (rules.empty**2 + 2.0 / len(spectra)) * spectra.var(axis=0).sum()
    return bool(np.sum(spectra.mean(axis=0) ** 2) <= allowed)


def darkest_mixture(endmembers: Array) -> float:
    """The length of the shortest spectrum in the endmembers' simplex."""
    origin = np.zeros((1, endmembers.shape[1]))
    return float(np.linalg.norm(priced_fcls(origin, endmembers, 0.0) @ endmembers))
