"""Room for pixels that the model does not explain."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from turbograph import Message, Port, Positive, Subgraph
from turbograph.core.subgraph import Messages
from turbograph.distributions.evidence import total
from turbograph.foundation.parameters import Array, Values
from turbograph.foundation.signatures import lists_parameters

_FEWEST, _MOST = 2.0, 2000.0
_TRIED = np.array([-2.0, -0.7, -0.2, 0.0, 0.2, 0.7, 2.0])
"""Changes in the log of the degrees of freedom."""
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

    @property
    def mean(self) -> Array:
        return np.asarray((self.count + 1.0) / self.energy)

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Gamma):
            return NotImplemented
        return Gamma(count=self.count + other.count, energy=self.energy + other.energy)

    def log_overlap(self, other: Message) -> float | None:
        if not isinstance(other, Gamma):
            return None
        shape, rate = self.count + other.count + 1.0, self.energy + other.energy
        return float(np.sum(gammaln(shape) - shape * np.log(rate)))

    def picture(self) -> Array:
        return np.asarray(
            np.where(self.energy > 0.0, self.count + 1.0, np.nan) / np.maximum(self.energy, 1e-300)
        )


class HeavyTails(Subgraph):
    """Allows for outliers, by making each pixel's error follow Student's t distribution.

    ::

        error ~ N(0, covariance / u),    u ~ Gamma(shape=degrees / 2, rate=degrees / 2)

    A pixel that fits badly gets a small weight u, and so has little say in the endmembers. The port
    `weights`, (pixels,), receives and sends a Gamma factor, and joins that of `VariableMixing`.

    Parameters
    ----------
    degrees : float
        The degrees of freedom. They are learned, between 2 and 2000. With many, the errors are
        Gaussian again.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all materials.

    References
    ----------
    Lange, Little and Taylor, "Robust statistical modeling using the t distribution", J. Am. Stat.
    Assoc. 84(408), 1989.
    """

    ports = (Port("weights", receives=Gamma, sends=Gamma, axes=("pixel",)),)

    class Parameters(Subgraph.Parameters):
        degrees: Positive = 8.0

    @lists_parameters
    def __init__(
        self,
        *,
        degrees: ArrayLike = 8.0,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)

    def infer(self, incoming: Messages) -> Mapping[str, Gamma]:
        half = self.parameters.degrees / 2.0
        return {"weights": Gamma(count=half - 1.0, energy=np.full(incoming["weights"].shape, half))}

    def log_partition(self, incoming: Messages) -> float | None:
        half, seen = self.parameters.degrees / 2.0, incoming["weights"]
        normaliser = seen.energy.size * (half * np.log(half) - gammaln(half))
        return total(float(normaliser), self.infer(incoming)["weights"].log_overlap(seen))

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        """Maximise the evidence: at a few points nearby, and then between the best three."""
        seen: Gamma = incoming["weights"]
        count, energy = np.broadcast_arrays(seen.count, seen.energy)
        sample = slice(None, None, max(1, len(energy) // _PIXELS_TO_LEARN_FROM))
        counts, repeats = np.unique(count[sample], return_counts=True)
        tried = np.log(self.parameters.degrees) + _TRIED
        half = np.exp(tried)[:, None] / 2.0
        score = (gammaln(half + counts) - gammaln(half) - counts * np.log(half)) @ repeats
        score -= ((half + count[sample]) * np.log1p(energy[sample] / half)).sum(axis=1)
        best = int(score.argmax())
        place = tried[best]
        if 0 < best < len(score) - 1:
            near = slice(best - 1, best + 2)
            slopes = np.diff(score[near]) / np.diff(tried[near])
            middles = tried[near][:2] + np.diff(tried[near]) / 2.0
            place = np.interp(0.0, -slopes, middles)
        return {"degrees": np.clip(np.exp(place), _FEWEST, _MOST)}

    def diagnostics(self) -> Mapping[str, float]:
        return {"degrees": float(self.parameters.degrees)}
