"""Messages about labels."""

from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator
from scipy.special import entr, log_softmax, logsumexp

from turbograph.distributions.messages import LogOdds, Message, relative_change
from turbograph.foundation.parameters import Array

_CALIBRATION = 2000


class Categorical(Message):
    """A message about independent labels.

    ::

        P(the label of sample t is k) ~ exp(log_weights[k, t])

    Two multiply to a belief, in which their log-weights add, and ``/`` takes one out again.

    Parameters
    ----------
    log_weights : array_like, shape (class, sample)
        They need not be normalised.

    Examples
    --------
    >>> print(Categorical(log_weights=np.log([[1], [1], [2]])).probability.ravel())
    [0.25 0.25 0.5 ]
    """

    quality_unit: ClassVar[str] = "certainty (bits)"

    log_weights: LogOdds

    @model_validator(mode="after")
    def _has_classes(self) -> Self:
        if self.log_weights.ndim == 0:
            raise ValueError("log_weights must have a row for each class")
        return self

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.log_weights.shape)

    @property
    def log_probability(self) -> Array:
        """The log-weights, normalised for each sample."""
        return np.asarray(log_softmax(self.log_weights, axis=0))

    @property
    def probability(self) -> Array:
        """Of each class, for each sample."""
        return np.exp(self.log_probability)

    @classmethod
    def flat(cls, shape: tuple[int, ...]) -> Self:
        return cls(log_weights=np.zeros(shape))

    def change(self, previous: Self) -> float:
        return relative_change(self.probability, previous.probability)

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Categorical):
            return NotImplemented
        return Categorical(log_weights=self.log_weights + other.log_weights)

    def __truediv__(self, other: "Categorical") -> "Categorical":
        """The message that, times `other`, gives this belief."""
        if not isinstance(other, Categorical):
            return NotImplemented
        return Categorical(log_weights=self.log_weights - other.log_weights)

    def log_overlap(self, other: Message) -> float | None:
        if not isinstance(other, Categorical):
            return None
        return float(logsumexp(self.log_probability + other.log_probability, axis=0).sum())

    def quality(self, truth: Array | None = None) -> float:
        """The information about each label. `truth` is 1 at the true class, and 0 elsewhere."""
        surprise = entr(self.probability) if truth is None else -truth * self.log_probability
        return float(np.log2(len(surprise)) - surprise.sum(axis=0).mean() / np.log(2.0))

    @classmethod
    def made_up(cls, truth: Array, quality: float, random: np.random.Generator) -> Self:
        """The labels as `quality` takes them, through a Gaussian channel of the right strength."""
        spreads = np.linspace(0.0, 10.0, 41)
        first = np.eye(len(truth))[:, :1]
        noise = random.standard_normal((len(truth), _CALIBRATION))
        reached = [cls(log_weights=s * (s * first + noise)).quality() for s in spreads]
        spread = np.interp(quality, reached, spreads)
        return cls(log_weights=spread * (spread * truth + random.standard_normal(truth.shape)))

    def picture(self) -> Array:
        return self.probability
