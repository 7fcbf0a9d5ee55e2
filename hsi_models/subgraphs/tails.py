"""Room for pixels that the model does not explain."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy.special import gammaln

from turbograph import Message, Port, Positive, Subgraph
from turbograph.parameters import Values
from turbograph.subgraph import Messages

_DEGREES = np.geomspace(2.0, 2000.0, 25)
_PIXELS_TO_LEARN_FROM = 4000


class Gamma(Message):
    """The factor u**count exp(-energy u) on each positive weight u. Factors multiply by adding."""

    count: Values
    energy: Values

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.energy.shape)

    @classmethod
    def flat(cls, shape: tuple[int, ...]) -> Self:
        return cls(count=0.0, energy=np.zeros(shape))


class HeavyTails(Subgraph):
    """Divides each pixel's covariance by a Gamma weight, which makes its errors Student's t.

    With many `degrees` of freedom, they are Gaussian again.
    """

    ports = (Port("weights", receives=Gamma, sends=Gamma, axes=("pixel",)),)

    class Parameters(Subgraph.Parameters):
        degrees: Positive = 8.0

    def infer(self, incoming: Messages) -> Mapping[str, Gamma]:
        half = self.parameters.degrees / 2.0
        return {"weights": Gamma(count=half - 1.0, energy=np.full(incoming["weights"].shape, half))}

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        """Maximise the evidence: on a grid, and then between its best three points."""
        seen: Gamma = incoming["weights"]
        count, energy = np.broadcast_arrays(seen.count, seen.energy)
        sample = slice(None, None, max(1, len(energy) // _PIXELS_TO_LEARN_FROM))
        counts, repeats = np.unique(count[sample], return_counts=True)
        half = _DEGREES[:, None] / 2.0
        score = (gammaln(half + counts) - gammaln(half) - counts * np.log(half)) @ repeats
        score -= ((half + count[sample]) * np.log1p(energy[sample] / half)).sum(axis=1)
        best = place = score.argmax()
        if 0 < best < len(score) - 1:
            before, peak, after = score[best - 1 : best + 2]
            place = best + 0.5 * (after - before) / max(2.0 * peak - before - after, 1e-300)
        return {"degrees": np.interp(place, np.arange(len(score)), _DEGREES)}

    def diagnostics(self) -> Mapping[str, float]:
        return {"degrees": float(self.parameters.degrees)}
