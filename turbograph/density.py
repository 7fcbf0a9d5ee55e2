"""What quadrature and numerical learning need of a prior."""

from typing import ClassVar, NamedTuple

import numpy as np

from turbograph.parameters import Array, Parameters


class Posterior(NamedTuple):
    """The moments of prior(x) N(x; mean, variance) / Z, and log Z, entry by entry."""

    mean: Array
    variance: Array
    log_evidence: Array


class Density(Parameters):
    """The interface that `Prior` fills in."""

    support: ClassVar[tuple[float, float]] = (-np.inf, np.inf)

    def log_density(self, x: Array) -> Array:
        """The log-density, up to a constant, at (component, point) values within the support."""
        raise NotImplementedError(f"{type(self).__name__} must define log_density or posterior")

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        raise NotImplementedError
