"""Each pixel's Gaussian likelihood in a frame: x ~ N(R^T c, (1 + size * spreads) / u).

R holds the endmembers' coordinates, and c the pixel's amounts of them.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from hsi_models.geometry.frame import Projection
from turbograph import Gaussian
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.solving.sites import Sites, outer

OUTSIDE = 4.0
"""All that lies outside the frame counts as this many dimensions of a pixel's distance. Counted
in full, it would make the distance a measure of the sensor's noise alone."""


class Distances(NamedTuple):
    squares: Array
    """Each pixel's expected squared Mahalanobis distance."""
    dimensions: float


class Likelihood:
    def __init__(
        self,
        projection: Projection,
        covariance: Array | None = None,
        around: Gaussian | None = None,
        factors: Array | None = None,
    ) -> None:
        """A `covariance` for the variability takes the place of the frame's spreads.

        `factors` on it, one for each pixel, take the place of the pixels' sizes.

        `around` is what else is known of the pixels without the sensor's noise. It averages that
        noise down, and never the variability, which neighbours share.
        """
        self.projection, frame = projection, projection.frame
        self.covariance, self.around = covariance, around
        self.rotation, spreads = np.eye(len(frame.into)), frame.spreads
        self.pixels, noise = projection.coordinates, np.ones((len(spreads), 1))
        if around is not None:
            self.pixels, noise, _ = around.posterior(self.pixels, noise)
        if covariance is not None:
            spreads, self.rotation = np.linalg.eigh(covariance)
            spreads, self.pixels = np.maximum(spreads, 0.0), self.rotation.T @ self.pixels
            noise = self.rotation.T**2 @ noise
        self.spreads, self._sizes = spreads, projection.sizes if factors is None else factors
        self.precisions = 1.0 / (noise + spreads[:, None] * self._sizes)
        """(axes, pixels), along the axes that `rotation` gives."""
        self.pulled = self.precisions * self.pixels
        self._spare = frame.into.shape[1] - len(frame.into)
        self.counted = min(OUTSIDE, self._spare)
        self._unit = (
            max(self._spare, 1) / max(self.counted, 1) * (1.0 + frame.leftover * projection.sizes)
        )
        self.outside = np.maximum(projection.outside / self._unit, 1e-12) * (self._spare > 0)
        """Each pixel's squared distance from the frame."""

    def natural(self, endmembers: Array) -> tuple[Array, Array]:
        """The packed precision and the linear term of each pixel's amounts."""
        return outer(endmembers) @ self.precisions, endmembers @ self.pulled

    def refitted(
        self, endmembers: Array, amounts: Sites, residuals: Array, weights: Array
    ) -> Array:
        """The variability's covariance after a minorise-maximise step, faster than EM's."""
        sizes, pulled = self._sizes, self.precisions * residuals
        seen = (pulled * (sizes * weights)) @ pulled.T
        for pair, uncertainty in zip(
            np.transpose(np.tril_indices(len(endmembers))),
            amounts.covariance,
            strict=True,
        ):
            both = (self.precisions * (uncertainty * sizes * weights)) @ self.precisions.T
            part = np.outer(*endmembers[pair]) * both
            seen += part if pair[0] == pair[1] else part + part.T
        # Solve C expected C = now seen now, where `expected` is the sum of the precisions.
        root = np.sqrt(self.precisions @ sizes)
        scaled = root * self.spreads
        values, vectors = np.linalg.eigh(scaled[:, None] * seen * scaled)
        half = self.rotation @ (vectors / root[:, None]) * np.maximum(values, 0.0) ** 0.25
        return np.asarray(half @ half.T)

    @cached_property
    def log_normaliser(self) -> float:
        """What makes this a density of spectra, with no direction outside the frame preferred."""
        pixels = self.precisions.shape[1]
        total = np.log(self.precisions / (2.0 * np.pi)).sum()
        total -= pixels * np.log(self.projection.noise_variance).sum()
        if self._spare:
            few, all_ = self.counted, self._spare
            total += (few - all_) * np.log(self.outside).sum() - all_ * np.log(
                np.pi * self._unit
            ).sum()
            total += pixels * (2.0 * (gammaln(all_ / 2) - gammaln(few / 2)) - few * np.log(2.0))
        return 0.5 * float(total)
