"""A prior that keeps each endmember among the pixels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from hsi_models.configs import shipped
from hsi_models.geometry.frame import Projection
from turbograph import Gaussian, Port, Subgraph
from turbograph.core.subgraph import Messages
from turbograph.foundation.parameters import Array

_SHIPPED = shipped("subgraphs.anchor.parameters")


class Anchor(Subgraph):
    """p(s) ~ density(s)**power, where `density` is a kernel estimate of that of the pixels.

    Likelihood alone pushes endmembers outwards until they enclose every fault of the model. This
    draws each to a weighted mean of the pixels that look like it, as archetypal analysis would.
    The power grows with the number of pixels, so that more of them do not outvote it. The message
    is the Gaussian that touches the log-density from below at the endmembers, as in mean shift.
    """

    ports = (Port("coordinates", Gaussian, Gaussian, axes=("component", "axis")),)

    class Parameters(Subgraph.Parameters):
        strength: float = Field(_SHIPPED["strength"], ge=0, allow_inf_nan=False)
        """The power, over the pixels for each material."""
        width: float = Field(_SHIPPED["width"], gt=0, allow_inf_nan=False)
        """Of the kernel, in standard deviations of a pixel's variability and noise."""
        brightness_width: float = Field(_SHIPPED["brightness_width"], gt=0, allow_inf_nan=False)
        """How far a pixel's brightness may be from an endmember's for the two to count as alike."""

    def __init__(
        self,
        projection: Projection,
        restraint: float | None = None,
        *,
        anchoring: float = 1.0,
        **parameters: Any,
    ) -> None:
        """`anchoring`, formerly `restraint`, scales the strength.

        It is 0 where the data show the simplex's facets. Then the kernel is as wide as the scene:
        enough to hold a material that no pixel has.
        """
        anchoring = anchoring if restraint is None else restraint
        super().__init__(**parameters)
        self.sizes["axis"], pixels = projection.coordinates.shape
        variances = 1.0 + projection.frame.spreads[:, None] * projection.sizes
        if anchoring == 0.0:
            variances = variances + projection.coordinates.var(axis=1, keepdims=True)
        self._precisions = 1.0 / (self.parameters.width**2 * variances)
        self._pulled = self._precisions * projection.coordinates
        self._squares = np.einsum("dt,dt->t", self._pulled, projection.coordinates)
        self._weight = anchoring * self.parameters.strength * pixels
        self._last: tuple[Array, float, Gaussian] | None = None

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        return {"coordinates": self._at(incoming["coordinates"].mean)[2]}

    def log_partition(self, incoming: Messages) -> float:
        """The log-density at the message's mean, up to a constant factor."""
        return self._at(incoming["coordinates"].mean)[1]

    def diagnostics(self) -> Mapping[str, float]:
        return {} if self._last is None else {"log_prior": self._last[1]}

    def _at(self, endmembers: Array) -> tuple[Array, float, Gaussian]:
        if self._last is None or self._last[0] is not endmembers:
            stiffness = self.parameters.brightness_width**-2
            overlap = endmembers @ self._pulled + stiffness
            brightness = overlap / (endmembers**2 @ self._precisions + stiffness)
            log_kernels = -0.5 * (self._squares + stiffness - overlap * brightness)
            peak = log_kernels.max(axis=1, keepdims=True)
            kernels = np.exp(np.maximum(log_kernels - peak, -100.0))
            power = max(self._weight / len(endmembers), 1.0)
            log_density = power * float(np.sum(peak[:, 0] + np.log(kernels.mean(axis=1))))
            weights = kernels * brightness / kernels.sum(axis=1, keepdims=True)
            precision = (weights * brightness) @ self._precisions.T + 1e-100
            mean = weights @ self._pulled.T / precision
            self._last = (
                endmembers,
                log_density,
                Gaussian(mean=mean, variance=1.0 / (power * precision)),
            )
        return self._last
