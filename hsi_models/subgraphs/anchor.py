"""A prior that keeps each endmember among the pixels."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from pydantic import Field

from hsi_models.configs import shipped
from hsi_models.geometry.frame import Projection
from turbograph import Gaussian, Port, Subgraph
from turbograph.core.subgraph import Messages
from turbograph.foundation.parameters import Array
from turbograph.foundation.signatures import lists_parameters

_SHIPPED = shipped("subgraphs.anchor.parameters")


class Anchor(Subgraph):
    """A prior that keeps each endmember among the pixels.

    ::

        p(s) ~ density(s)**power,    power = max(1, anchoring * strength * pixels / materials)

    The density is a kernel estimate of that of the pixels. Likelihood alone pushes endmembers
    outwards until they enclose every fault of the model. This draws each to a weighted mean of the
    pixels that look like it, as archetypal analysis would. The power grows with the number of
    pixels, so that more of them do not outweigh it.

    The port `coordinates`, (materials, axes), receives and sends a Gaussian, and joins that of
    `VariableMixing`. Its message touches the log-density from below at the present endmembers, so
    each update is a step of mean shift.

    Parameters
    ----------
    projection : Projection
        The pixels in the solver's subspace. `~hsi_models.unmix` supplies it.
    restraint : float, optional
        The name that `anchoring` had in release 0.2.0.
    anchoring : float
        From 0 to 1. It is 0 where the pixels show the facets of the simplex. The kernel is then as
        wide as the scene, which is just enough to hold a material that no pixel has.
    strength : float
        The power, over the number of pixels for each material.
    width : float
        Of the kernel, in standard deviations of a pixel's variability and noise.
    brightness_width : float
        How far a pixel's brightness may be from an endmember's for the two to count as alike.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all materials.

    References
    ----------
    Comaniciu and Meer, "Mean shift: a robust approach toward feature space analysis", IEEE Trans.
    Pattern Anal. Mach. Intell. 24(5), 2002.
    """

    ports = (Port("coordinates", Gaussian, Gaussian, axes=("component", "axis")),)

    class Parameters(Subgraph.Parameters):
        strength: float = Field(_SHIPPED["strength"], ge=0, allow_inf_nan=False)
        width: float = Field(_SHIPPED["width"], gt=0, allow_inf_nan=False)
        brightness_width: float = Field(_SHIPPED["brightness_width"], gt=0, allow_inf_nan=False)

    @lists_parameters
    def __init__(
        self,
        projection: Projection,
        restraint: float | None = None,
        *,
        anchoring: float = 1.0,
        strength: float = _SHIPPED["strength"],
        width: float = _SHIPPED["width"],
        brightness_width: float = _SHIPPED["brightness_width"],
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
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
