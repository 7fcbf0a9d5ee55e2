"""The Laplace prior: the Bayesian counterpart of the lasso's penalty."""

import numpy as np
from scipy.special import erfcx, expit, log_ndtr

from turbograph.distributions.density import usable
from turbograph.distributions.messages import Posterior, Prior
from turbograph.foundation.parameters import Array, Positive, Real

_FAR_TAIL = 8.0


class Laplace(Prior):
    """The Laplace distribution: the Bayesian counterpart of the lasso's penalty.

    ::

        p(x) = exp(-|x - location| / scale) / (2 scale)

    Parameters
    ----------
    location, scale : array_like, shape () or (component, 1)
        Both are learned, numerically.

    Examples
    --------
    >>> print(Laplace(scale=1.0).posterior(np.array([5.0]), 1.0).mean.round(2))
    [4.]
    """

    location: Real = 0.0
    scale: Positive = 1.0

    def log_density(self, x: Array) -> Array:
        return np.asarray(-np.abs(x - self.location) / self.scale - np.log(2.0 * self.scale))

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        """On each side of the location, the posterior is a normal that is cut off there."""
        variance = usable(mean, variance)
        deviation = np.sqrt(variance)
        seen, pull = np.broadcast_arrays((mean - self.location) / deviation, deviation / self.scale)
        sides = np.stack([seen, -seen])
        z = sides - pull
        # log(exp(z**2 / 2) Phi(z)), less the part that grows as z**2: that is kept apart.
        tail = np.where(z > 0.0, log_ndtr(z), np.log(erfcx(np.abs(z) / np.sqrt(2.0)) / 2.0))
        log_mass = tail + np.where(z > 0.0, pull * (pull / 2.0 - sides), -(sides**2) / 2.0)
        scaled = tail + np.maximum(z, 0.0) ** 2 / 2.0
        share = expit(scaled - scaled[::-1])
        distance, spread = _cut_normal(z)
        between = share[0] * share[1] * (distance[0] + distance[1]) ** 2
        return Posterior(
            self.location + deviation * (share[0] * distance[0] - share[1] * distance[1]),
            variance * ((share * spread).sum(axis=0) + between),
            np.logaddexp(*log_mass) - np.log(2.0 * self.scale),
        )

    def sample(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        return np.asarray(random.laplace(self.location, self.scale, shape))


def _cut_normal(z: Array) -> tuple[Array, Array]:
    """The mean and variance of N(z, 1) cut off below zero."""
    hazard = np.sqrt(2.0 / np.pi) / erfcx(-np.minimum(z, 30.0) / np.sqrt(2.0))
    mean, variance = z + hazard, 1.0 - hazard * (hazard + z)
    # Those differences cancel in the far tail, where a continued fraction converges quickly.
    far = z < -_FAR_TAIL
    x, remainder = -z[far], 0.0 * z[far]
    for term in range(20, 1, -1):
        remainder = term / (x + remainder)
    mean[far] = excess = 1.0 / (x + remainder)
    variance[far] = excess * (remainder - excess)
    return mean, variance
