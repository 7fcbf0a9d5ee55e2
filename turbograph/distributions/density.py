"""What quadrature and numerical learning need of a prior."""

from typing import ClassVar, NamedTuple

import numpy as np

from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array, Parameters

FLAT_VARIANCE = 1e30
"""The variance of a Gaussian message that says nothing."""
_CERTAIN = 1e-30


class Posterior(NamedTuple):
    """What a prior makes of a Gaussian message, entry by entry.

    ::

        posterior(x) = prior(x) N(x; r, v) / Z

    Attributes
    ----------
    mean, variance : ndarray
        The posterior's.
    log_evidence : ndarray
        log Z, with both the prior and the message normalised.
    """

    mean: Array
    variance: Array
    log_evidence: Array


class Density(Parameters):
    """The interface that `Prior` fills in."""

    is_plugin: ClassVar[bool] = True
    support: ClassVar[tuple[float, float]] = (-np.inf, np.inf)

    def log_density(self, x: Array) -> Array:
        """The log-density, up to a constant, at (component, point) values within the support."""
        raise NotImplementedError(f"{type(self).__name__} must define log_density or posterior")

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        raise NotImplementedError


def usable(mean: Array, variance: Array) -> Array:
    """The `limited` variance of a message that must be real."""
    refuse_complex(mean, variance)
    return limited(variance)


def refuse_complex(*arrays: Array) -> None:
    if any(map(np.iscomplexobj, arrays)):
        raise ConfigError(
            "a prior or likelihood for real variables heard a complex message; use a complex "
            "one, such as ComplexGaussian or a SpikeSlab over it"
        )


def limited(variance: Array) -> Array:
    """The variance of a message, with certainty and flatness at limits that arithmetic can bear."""
    variance = np.asarray(variance, dtype=np.float64)
    if variance.size and not (variance.min() >= _CERTAIN and variance.max() <= FLAT_VARIANCE):
        return np.where(variance < 0.0, np.nan, np.clip(variance, _CERTAIN, FLAT_VARIANCE))
    return variance
