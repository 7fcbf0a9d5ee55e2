"""The normaliser of independent priors that are conditioned to add up to one.

It is the density of their sum at 1: a convolution, done by FFT on a grid. Tilting every prior by
exp(tilt * x) puts the peak of the sum there, so that no digits are lost however many there are.
"""

import numpy as np

from turbograph.foundation.parameters import Array

CELLS = 256
NODES = np.arange(CELLS + 1) / CELLS
_PERIOD = 4 * CELLS


class SimplexMass:
    def __init__(self, masses: Array, weights: Array) -> None:
        """`masses` is (component, term, node), and `weights` are typical ones for the terms."""
        mixed, tilt = np.einsum("nl,nlg->ng", weights, masses), 0.0
        for _ in range(12):
            tilted = mixed * np.exp(tilt * NODES)
            tilted /= tilted.sum(axis=1, keepdims=True)
            mean = tilted @ NODES
            step = (1.0 - mean.sum()) / (np.sum(tilted @ NODES**2 - mean**2) + 1e-3)
            if abs(step) < 0.5:
                break
            tilt = float(np.clip(tilt + np.clip(step, -10.0, 10.0), -200.0, 200.0))
        self._tilt, self._spectra = tilt, np.fft.rfft(masses * np.exp(tilt * NODES), _PERIOD)
        waves = np.arange(self._spectra.shape[-1])
        # Waves but the first and last stand for their mirror images too.
        self._at_one = np.exp(2j * np.pi * waves * CELLS / _PERIOD) * 2.0 * CELLS / _PERIOD
        self._at_one[[0, -1]] /= 2.0

    def __call__(self, weights: Array) -> tuple[float, Array]:
        """The log of the normaliser, and the probability of each term on the simplex."""
        each = (weights[:, None] @ self._spectra)[:, 0]
        sizes = each[:, :1].real
        each, ones = each / sizes, np.ones_like(each[:1])
        before = np.cumprod(np.vstack([ones, each[:-1]]), axis=0)
        after = np.cumprod(np.vstack([ones, each[:0:-1]]), axis=0)[::-1]
        rest = (before * after * self._at_one)[..., None]
        shares = np.maximum((self._spectra @ rest)[..., 0].real * weights / sizes, 1e-300)
        mass = shares[0].sum()
        return float(np.log(mass) + np.log(sizes).sum() - self._tilt), shares / mass
