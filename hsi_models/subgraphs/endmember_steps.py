"""Where the endmembers' coordinates go next, and what they are in the bands."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hsi_models.geometry.frame import Projection
from turbograph import Gaussian, Prior
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.solving.remix import NewtonSteps
from turbograph.subgraphs.solving.sites import Sites, outer, unpack

_ALIGNED = 0.6
"""The cosine above which a step goes on in the direction of the last."""
_LONG_RUN = 4
"""After this many such steps the direction is trusted, until a step turns against it."""
_IMAGINED = 1e-3
"""Pixels at each endmember's start, so that a material which no pixel has keeps its spectrum."""


class Pixels(NamedTuple):
    """What is believed of the pixels, along the likelihood's axes."""

    amounts: Sites
    residuals: Array
    precisions: Array


class EndmemberSteps:
    """EM's step out of the endmembers' span, and Newton's within it, where EM would crawl."""

    def __init__(self) -> None:
        self.newton = NewtonSteps()
        self._run, self.gathering_speed = 0, False
        self._origin: Array | None = None

    def move(
        self,
        now: Array,
        pixels: Pixels,
        pull: Array,
        stiffness: Array,
        firmness: Array,
        free: NDArray[np.bool_],
    ) -> Array:
        """A step on the log-evidence plus a log-prior, whose gradient and curvature are given.

        `firmness` is more curvature, which is only a bound and which Newton's step leaves out.
        Materials that are not `free` keep their place within the span.
        """
        n, mean, covariance = len(now), pixels.amounts.mean, pixels.amounts.covariance
        uncertainty = unpack(covariance @ pixels.precisions.T)
        gradient = mean @ (pixels.precisions * pixels.residuals).T + pull
        gradient -= np.einsum("ijd,jd->id", uncertainty, now)
        products = outer(mean)
        blocks = (unpack(products @ pixels.precisions.T) + uncertainty).transpose(2, 0, 1)
        blocks += ((stiffness + firmness).T + 1e-9 * np.einsum("dii->d", blocks)[:, None])[
            ..., None
        ] * np.eye(n)
        step = np.linalg.solve(blocks, gradient.T[..., None])[..., 0].T

        # Within the span, every pixel's precisions are taken as a multiple of the mean ones.
        unit = np.sqrt(pixels.precisions.mean(axis=1))
        span = np.linalg.svd(now * unit, full_matrices=False)[2]
        into, out_of = (span * unit).T, span / unit
        step[~free] -= step[~free] @ into @ out_of
        before, self._origin = now - (now if self._origin is None else self._origin), now
        # A material that less than half a pixel has is left to the priors.
        free = free & (np.einsum("nt,nt->n", mean, mean) > 0.5)
        if not free.any():
            return np.asarray(step)
        shares = np.mean(span**2, axis=0) / unit**2
        factors, white = shares @ pixels.precisions, now @ into
        second = unpack((products + covariance) @ factors) + np.diag(stiffness @ shares)
        complete = np.einsum("ik,pq->ipkq", second, np.eye(len(span)))
        spread = unpack(covariance @ (products * factors**2).T).transpose(2, 0, 1)
        missing = unpack(white.T @ spread @ white).transpose(0, 2, 1, 3)
        within = gradient @ out_of.T
        newton = self.newton.step(within, complete, missing, before @ into, free, len(factors))
        ridge = 1e-9 * np.trace(second) * np.eye(free.sum())
        newton[free] -= np.linalg.solve(second[free][:, free] + ridge, within[free])
        step += newton @ out_of
        # Nesterov's momentum, for as long as the steps keep their direction.
        lengths = np.linalg.norm(step * unit) * np.linalg.norm(before * unit)
        was_long = self._run >= _LONG_RUN
        aligned = np.sum(step * before * unit**2) > (0.0 if was_long else _ALIGNED) * lengths
        self._run = self._run + 1 if aligned else 0
        step += self._run / (self._run + 2.0) * before
        longer = bool(np.linalg.norm(step * unit) > np.linalg.norm(before * unit))
        # The first step after momentum is dropped is short however far there is to go.
        self.gathering_speed = longer if aligned else was_long
        return np.asarray(step)


def spectral_force(prior: Prior, sent: Gaussian, axes: Array) -> tuple[Array, Array]:
    """Along these spectra, the gradient of a prior's log-evidence and a bound on its curvature."""
    mean, variance, _ = prior.posterior(sent.mean, sent.variance)
    slope = (mean - sent.mean) / sent.variance
    curvature = (1.0 - variance / sent.variance) / sent.variance
    return slope @ axes.T, np.maximum(curvature, 0.0) @ axes.T**2


def in_bands(
    coordinates: Array,
    start: Array,
    spectra: Array,
    amounts: Sites,
    weights: Array,
    seen: Projection,
) -> Gaussian:
    """The endmembers: their coordinates in the frame, and least squares outside it."""
    weights = weights / weights.mean()
    second = unpack(amounts.second_moment() @ weights) + _IMAGINED * np.eye(len(start))
    inverse = np.linalg.inv(second)
    fitted = inverse @ ((amounts.mean * weights) @ spectra + _IMAGINED * start)
    mean = fitted + (coordinates - fitted @ seen.frame.into.T) @ seen.out_of
    return Gaussian(mean=mean, variance=np.diag(inverse)[:, None] * seen.noise_variance)
