"""How much brighter or darker a pixel is than its materials."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from turbograph import Gaussian, Port, Positive, Subgraph
from turbograph.core.subgraph import Messages
from turbograph.foundation.signatures import lists_parameters


class Brightness(Subgraph):
    """A prior on how much brighter or darker each pixel is than its mixture of materials.

    ::

        b ~ N(1, variance)

    b is the sum of the pixel's amounts, so as the variance falls to zero this becomes the
    constraint that they sum to one. The port `values`, (pixels,), receives and sends a Gaussian.

    Parameters
    ----------
    planar : bool
        Whether the pixels lie on a plane to within the noise. The variance is then not learned,
        since it would only take up the errors of the first endmembers.
    first_variance : float, optional
        Where learning starts, unless the pixels are planar or `variance` is given.
    variance : float
        Learned, by Fisher scoring.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all materials.

    Examples
    --------
    >>> heard = {"values": Gaussian(mean=[0.8, 1.0, 1.2], variance=1e-6)}
    >>> print(np.round(Brightness(variance=0.01).learn(heard)["variance"], 3))
    0.027
    """

    ports = (Port("values", receives=Gaussian, sends=Gaussian, axes=("pixel",)),)

    class Parameters(Subgraph.Parameters):
        variance: Positive = 1e-8

    @lists_parameters
    def __init__(
        self,
        planar: bool = False,
        first_variance: float | None = None,
        *,
        variance: ArrayLike = 1e-8,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        if not (first_variance is None or planar or "variance" in self.parameters.model_fields_set):
            self.parameters = self.parameters.replace(variance=first_variance)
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
