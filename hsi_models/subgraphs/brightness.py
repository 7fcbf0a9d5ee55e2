"""How much brighter or darker a pixel is than its materials."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from turbograph import Gaussian, Port, Positive, Subgraph
from turbograph.core.subgraph import Messages


class Brightness(Subgraph):
    """Each pixel's brightness is N(1, variance). As the variance fades, this is sum-to-one."""

    ports = (Port("values", receives=Gaussian, sends=Gaussian, axes=("pixel",)),)

    class Parameters(Subgraph.Parameters):
        variance: Positive = 1e-8

    def __init__(
        self, planar: bool = False, first_variance: float | None = None, **parameters: Any
    ) -> None:
        """`planar` says that the pixels lie on a plane to within the noise.

        Then the variance stays faded, where it would take up the errors of the first endmembers.
        """
        if first_variance is not None and not planar:
            parameters = {"variance": first_variance, **parameters}
        super().__init__(**parameters)
        self._planar = planar

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        ones = np.ones(incoming["values"].shape)
        return {"values": Gaussian(mean=ones, variance=self.parameters.variance)}

    def log_partition(self, incoming: Messages) -> float | None:
        return self.infer(incoming)["values"].log_overlap(incoming["values"])

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        """A step of Fisher scoring on the evidence. EM would take for ever to reach zero."""
        if self._planar:
            return {}
        seen: Gaussian = incoming["values"]
        weights = (seen.variance + self.parameters.variance) ** -2.0
        excess = np.average((seen.mean - 1.0) ** 2 - seen.variance, weights=weights)
        faded = 1e-3 * seen.variance.min()
        return {"variance": min(max(excess, 0.3 * self.parameters.variance, faded), 1.0)}

    def diagnostics(self) -> Mapping[str, float]:
        return {"std": float(np.sqrt(self.parameters.variance))}
