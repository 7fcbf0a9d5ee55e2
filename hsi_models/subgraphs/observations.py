"""The pixels as the solver takes them: with their gaps filled, glints dimmed, and in a frame."""

import numpy as np
from numpy.typing import NDArray

from hsi_models.geometry.cones import excess_brightness
from hsi_models.geometry.frame import Projection
from turbograph.foundation.parameters import Array

_IMPUTATIONS = 8


class Observations:
    """`values` is (bands, pixels). `missing` flags the entries that were not measured."""

    def __init__(
        self, values: Array, missing: NDArray[np.bool_] | None, endmembers: Array, amounts: Array
    ) -> None:
        self.values, self._missing = values, missing
        self.impute(endmembers, amounts)
        self.dimming = excess_brightness(np.einsum("mt,mt->t", values, values), endmembers)
        """What each pixel was divided by. A glint would outweigh hundreds of other pixels."""
        if self.dimming.max() > 1.0:
            self.values = values / self.dimming

    def impute(self, spectra: Array, amounts: Array) -> None:
        """Missing entries take their fitted values, as in EM."""
        if self._missing is not None:
            gappy = np.flatnonzero(self._missing.any(axis=0))
            fitted, seen = spectra.T @ amounts[:, gappy], self.values[:, gappy]
            self.values[:, gappy] = np.where(self._missing[:, gappy], fitted, seen)

    def in_frame(self, seen: Projection, *, current: bool) -> Projection:
        """Project into `seen`'s frame. If it is `current`, it already holds these very values."""
        for _ in range(0 if self._missing is None else _IMPUTATIONS):
            self.impute(seen.out_of, seen.frame.into @ self.values)
        if self._missing is None and (current or self.dimming.max() == 1.0):
            return seen
        return Projection.of(self.values.T, seen.frame, seen.noise_variance)
