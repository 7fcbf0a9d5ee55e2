"""From a pixel's amounts c, the brightness sum(c) and the abundances c / sum(c)."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from turbograph import Gaussian
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.solving.sites import Sites, diagonal, row_sums


class PixelEstimates(NamedTuple):
    fraction_variance: Array
    dimming: Array
    """The factor by which each pixel was brighter than its amounts say."""
    misfit: Array


@runtime_checkable
class HasBrightness(Protocol):
    """A solver whose port `right` carries amounts, and not abundances, declares it by this."""

    def pixel_estimates(self, amount_variance: Array) -> PixelEstimates:
        """`amount_variance` is that of each amount under its prior."""


def brightness_cavity(amounts: Sites, prior: Gaussian) -> Gaussian:
    """What all but its prior says of each pixel's brightness."""
    mean = amounts.mean.sum(axis=0)
    variance = np.maximum(row_sums(amounts.covariance).sum(axis=0), 1e-30)
    variance /= np.maximum(1.0 - variance / prior.variance, 1e-9)
    return Gaussian(mean=mean + variance * (mean - prior.mean) / prior.variance, variance=variance)


def fraction_variance(amounts: Sites, amount_variance: Array) -> Array:
    own = np.maximum(amount_variance, amounts.covariance[diagonal(len(amount_variance))])
    return variance_of_fractions(amounts.mean, own, row_sums(amounts.covariance))


def variance_of_fractions(mean: Array, variance: Array, with_total: Array) -> Array:
    """Of c / sum(c), to first order, given each c's covariance with that sum."""
    amounts = np.maximum(mean, 0.0)
    total = np.maximum(amounts.sum(axis=0), 1e-6)
    fractions = amounts / total
    spread = variance - 2.0 * fractions * with_total + fractions**2 * with_total.sum(axis=0)
    return np.asarray(np.maximum(spread, 0.0) / total**2)
