"""How much of each pixel its fit leaves unexplained, and which pixels are background."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hsi_models.geometry.frame import band_weights
from hsi_models.inference.model import Model
from hsi_models.inference.settings import SOLVER
from turbograph.foundation.parameters import Array

_DARK = 0.3
"""Part of what `Result.residual` means, so that it is the same measure under every config."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """r = sqrt((|y - fit|² - |noise|²) / (|y|² + 0.3²)), where the RMS pixel has length 1.

    Unlike the misfit, it is relative to nothing that was learned from the residuals themselves.
    """

    model: Model

    @cached_property
    def weights(self) -> Array:
        """(bands,), summing to one. A band that is mostly noise has little."""
        weights = band_weights(self._noise, 1.0) ** 2
        return np.asarray(weights / weights.sum())

    @cached_property
    def probes(self) -> Array:
        """(materials, bands): a pixel's overlap with each is all that is needed of its shape."""
        return np.asarray((self.model.endmembers - self._origin) * self.weights)

    def of_spectra(self, spectra: Array, amounts: Array) -> tuple[Array, NDArray[np.bool_]]:
        """`spectra` is (pixels, bands), with NaN where missing; `amounts` (materials, pixels)."""
        if (missing := np.isnan(spectra)).any():
            spectra = np.where(missing, amounts.T @ self.model.endmembers, spectra)
        spectra = spectra - self._origin if self._origin else spectra
        energies = np.einsum("tm,tm,m->t", spectra, spectra, self.weights)
        return self.of_sums(energies, self.probes @ spectra.T, amounts)

    def of_sums(
        self, energies: Array, overlaps: Array, amounts: Array
    ) -> tuple[Array, NDArray[np.bool_]]:
        """r, and whether each pixel is background. `energies` are the weighted squared lengths."""
        gram = self.probes @ (self.model.endmembers - self._origin).T
        signal = np.maximum(energies - self.weights @ self._noise, 0.0)
        error = signal + np.einsum("nt,nt->t", amounts, gram @ amounts - 2.0 * overlaps)
        floor = _DARK**2 * (1.0 + self._origin**2)
        background = signal < float(self.model.background) ** 2
        return np.sqrt(np.maximum(error, 0.0) * ~background / (signal + floor)), background

    @cached_property
    def _noise(self) -> Array:
        stored = np.asarray(self.model.subgraphs[SOLVER]["noise_variance"], np.float64)
        return np.broadcast_to(stored.ravel(), len(self.model.bands))

    @cached_property
    def _origin(self) -> float:
        """The apex of the cone. A graph without a frame may have been given centred pixels."""
        return 0.0 if self.model.subgraphs[SOLVER].get("frame") else self.model.units.zero
