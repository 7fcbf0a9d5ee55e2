"""The sensor's noise, after a transform has stretched it in some pixels and shrunk it in others."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from hsi_models.subgraphs.tails import Gamma, HeavyTails
from hsi_models.transforms import Transform
from turbograph import Real
from turbograph.core.subgraph import Messages
from turbograph.foundation.parameters import Array
from turbograph.foundation.signatures import lists_parameters

_SHARES = np.linspace(0.0, 1.0, 6)
_FLATTEST = 1e-2
"""Of the usual gain in variance. A transform that has saturated does not remove the noise."""


class TransformedNoise(HeavyTails):
    """`HeavyTails`, about a variance that follows the slope f' of the config's transform.

    ::

        u h ~ Gamma(shape=degrees / 2, rate=degrees / 2),    h = 1 - share + share * g

    A transform stretches the sensor's noise in some pixels and shrinks it in others. A pixel's gain
    g is the mean over its bands of f'(r)**2, each over its usual value in that band. The port
    `weights`, (pixels,), receives and sends a Gamma factor on the weight u.

    Parameters
    ----------
    observations : ndarray, shape (bands, pixels)
        As the graph sees them.
    transform : Transform, optional
        Without one, this is `HeavyTails`.
    zero, scale : float
        The transformed values are (observations - zero) * scale.
    degrees : float
        The degrees of freedom. Learned.
    share : float
        The part of the scatter that arose in the sensor, and so went through f. Learned.
    usual_gain : array_like, shape (bands,), optional
        The mean of f'(r)**2 over the pixels that were learned from. By default, over these.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all materials.
    """

    class Parameters(HeavyTails.Parameters):
        share: float = Field(0.5, ge=0, le=1)
        usual_gain: Real | None = None

    @lists_parameters
    def __init__(
        self,
        observations: Array,
        transform: Transform | None = None,
        zero: float = 0.0,
        scale: float = 1.0,
        *,
        degrees: ArrayLike = 8.0,
        share: float = 0.5,
        usual_gain: ArrayLike | None = None,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        self._gains = np.ones(observations.shape[1])
        if transform is not None:
            squares = transform.slope(transform.inverse((observations.T - zero) * scale)) ** 2
            seen, squares = np.isfinite(squares), np.nan_to_num(squares)
            if self.parameters.usual_gain is None:
                usual = squares.sum(axis=0) / np.maximum(seen.sum(axis=0), 1) + 1e-12
                self.parameters = self.parameters.replace(usual_gain=usual)
            gains = squares @ (1.0 / self.parameters.usual_gain) / np.maximum(seen.sum(axis=1), 1)
            self._gains = np.maximum(gains, _FLATTEST)

    def infer(self, incoming: Messages) -> Mapping[str, Gamma]:
        plain = super().infer(incoming)["weights"]
        return {"weights": plain.replace(energy=plain.energy * self._spread(self.parameters.share))}

    def log_partition(self, incoming: Messages) -> float | None:
        plain, spread = super().log_partition(incoming), self._spread(self.parameters.share)
        return plain and plain + self.parameters.degrees / 2.0 * float(np.log(spread).sum())

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        """The share of most evidence among a few, and then the degrees of freedom."""
        seen, half = incoming["weights"], self.parameters.degrees / 2.0
        shape = half + seen.count

        def evidence(share: float) -> float:
            spread = self._spread(share)
            return float(
                np.sum(half * np.log(spread) - shape * np.log(half * spread + seen.energy))
            )

        share = self.parameters.share if "share" in self.hold else max(_SHARES, key=evidence)
        standard = seen.replace(energy=seen.energy / self._spread(share))
        return {**super().learn({"weights": standard}), "share": float(share)}

    def _spread(self, share: float) -> Array:
        return np.asarray(1.0 - share + share * self._gains)
