"""The sensor's noise, after a transform has stretched it in some pixels and shrunk it in others."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from hsi_models.subgraphs.tails import Gamma, HeavyTails
from hsi_models.transforms import Transform
from turbograph import Real
from turbograph.core.subgraph import Messages
from turbograph.foundation.parameters import Array

_SHARES = np.linspace(0.0, 1.0, 6)
_FLATTEST = 1e-2
"""Of the usual gain in variance. A transform that has saturated does not remove the noise."""


class TransformedNoise(HeavyTails):
    """`HeavyTails`, about a variance that follows the slope f' of the config's transform.

        u_t h_t ~ Gamma(degrees / 2, degrees / 2),    h_t = 1 - share + share g_t

    The gain g_t is the mean over the bands of f'(r)**2 in pixel t, over its usual value in that
    band. `share` is the part of the scatter that arose in the sensor, and so went through f. It is
    learned. The port is `weights` (u).

    Parameters
    ----------
    observations : (bands, pixels) array
        As the graph sees them.
    transform : Transform, optional
        Without one, this is `HeavyTails`.
    zero, scale : float
        The transformed values are (observations - zero) * scale.
    """

    class Parameters(HeavyTails.Parameters):
        share: float = Field(0.5, ge=0, le=1)
        usual_gain: Real | None = None
        """(bands,): the mean of f'(r)**2 over the pixels that were learned from."""

    def __init__(
        self,
        observations: Array,
        transform: Transform | None = None,
        zero: float = 0.0,
        scale: float = 1.0,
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
