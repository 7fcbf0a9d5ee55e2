"""The bilinear solver for real scenes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from hsi_models.geometry.cones import glare
from hsi_models.geometry.subspace import find_subspace, inlier_weights
from hsi_models.subgraphs import variability
from hsi_models.subgraphs.likelihood import PixelLikelihood, PixelSums
from hsi_models.subgraphs.tails import Gamma
from turbograph import ConfigError, Gaussian, Message, Port, Prior, Real
from turbograph.parameters import Array
from turbograph.subgraph import Messages
from turbograph.subgraphs.solving.bilinear import Bilinear
from turbograph.subgraphs.solving.remix import (
    NewtonSteps,
    double_counting,
    free_components,
    is_small,
    with_known,
)
from turbograph.subgraphs.solving.sites import Sites, diagonal, row_sums, unpack

_FIRST_SWEEPS = 6


class VariableMixing(Bilinear):
    """Mixing with a brightness for each pixel, materials that vary, and outliers.

    A pixel is y ~ N(S^T c, (Psi + b sum_n c_n C_n) / u). The `right` port carries the amounts c,
    which are the abundances times the brightness b = sum(c). C_n is the variability of material n,
    and u is the pixel's weight. Independent materials would give c_n**2 in place of b c_n, but real
    mixtures are no tidier than pure pixels, because light also scatters between their materials.

    Variability is confined to the span of S and up to `most_axes` other directions: those in which
    the pixels differ by more than noise. If there are none, every C_n is zero. Inference on c, the
    cooling of the noise and the Newton steps are BilinearEP's.
    """

    ports = (
        *Bilinear.ports,
        Port("brightness", receives=Gaussian, sends=Gaussian, axes=("column",)),
        Port("weights", receives=Gamma, sends=Gamma, axes=("column",)),
    )

    class Parameters(Bilinear.Parameters):
        sweeps: int = Field(2, ge=1)
        step: float = Field(0.7, gt=0, le=1)
        cooling: float = Field(0.7, ge=0, lt=1)
        most_axes: int = Field(10, ge=0, le=32)
        correlated: bool = False
        """Whether variability outside the span of S may predict that within it. This is far more
        accurate where it is truly of low rank, and drifts on real scenes, where it is not."""
        axes: Real | None = None
        """(axes, bands). Found, with the noise and the first covariances, unless given."""
        covariances: Real | None = None
        """(materials, size, size): each C_n, in an orthonormal frame for S and then the axes."""

    def __init__(self, *data: Any, anchored: ArrayLike = False, **arguments: Any) -> None:
        super().__init__(*data, **arguments)
        if self.left_start is None or self.right_start is None:
            raise ConfigError("VariableMixing needs the inputs left_start and right_start")
        self._point, amounts = self.left_start, self.right_start
        self.left, self.right = Sites(self._point), Sites(amounts)
        self._anchored = np.broadcast_to(np.asarray(anchored, dtype=bool), len(amounts))
        self._fill_gaps(self._point, amounts)
        self.glare = glare(self.observations.T, np.linalg.norm(self._point, axis=1).max())
        """What each pixel was dimmed by. A glint would outweigh hundreds of other pixels."""
        if self.glare.max() > 1.0:
            self.observations = self.observations / self.glare
        self._weights = np.ones(self.sizes["column"])
        self._sensor_noise = self.noise_variance
        if self.parameters.axes is None or self.parameters.covariances is None:
            self._survey(amounts)
        self._pixels = PixelLikelihood(self.observations)
        self._loads = np.maximum(amounts * amounts.sum(axis=0), 0.0)
        """b c_n: how much of each C_n a pixel has."""
        self._newton, self._last_move = NewtonSteps(), np.zeros_like(self._point)
        self._sums: PixelSums | None = None
        self._moved = 0.0
        """The chi-square of the endmembers' last move."""
        self._fresh = True
        self.misfit = np.ones(self.sizes["column"])
        """For each pixel, the RMS residual in units of what the model expects."""

    def infer(self, incoming: Messages) -> Mapping[str, Message]:
        parameters, pixels, weights = self.parameters, self._pixels, self._weights
        brightness: Gaussian = incoming["brightness"]
        self._point = with_known(self._point, incoming["left"])
        pixels.project(self._point, parameters.axes, self.noise_variance)
        precision, linear = pixels.given(parameters.covariances, self._loads)
        self.right.refine(
            precision * weights + 1.0 / brightness.variance,
            linear * weights + brightness.mean / brightness.variance,
            incoming["right"],
            _FIRST_SWEEPS if self._fresh else parameters.sweeps,
            parameters.step,
        )
        self._fresh, self._sums = False, None
        second = self.right.second_moment()
        distance, dimensions = pixels.distance(self.right.mean, second)
        self.misfit = np.sqrt(distance / dimensions)
        self._infer_left(incoming["left"], second @ weights)

        tails: Gamma = incoming["weights"]
        self._weights = (tails.count + 1.0 + dimensions / 2.0) / (tails.energy + distance / 2.0)
        self._loads = 0.5 * (self._loads + np.maximum(row_sums(second), 0.0))
        if self.missing is not None:
            self._fill_gaps(pixels.frame.out_of, pixels.coordinates)
            self._pixels.forget()
        return {
            "left": self.left.cavity,
            "right": self.right.cavity,
            "brightness": self._brightness_cavity(brightness),
            "weights": Gamma(count=dimensions / 2.0, energy=distance / 2.0),
        }

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        cooling = self.parameters.cooling if self._moved < 0.25 * self.sizes["column"] else 1.0
        learned = {"noise_variance": np.maximum(self._sensor_noise, cooling * self.noise_variance)}
        if self.parameters.axes.size:
            sums = self._pixel_sums()
            fresh = variability.update(self.parameters.covariances, sums.expected, sums.seen)
            learned["covariances"] = variability.restrain(fresh, self.parameters.correlated)
        return learned

    def ready_to_stop(self) -> bool:
        cool = "noise_variance" in self.hold or (self.noise_variance <= self._sensor_noise).all()
        settled = self.parameters.axes.size > 0 or is_small(self._moved, *self.shape("right"))
        return bool(cool and settled)

    def diagnostics(self) -> Mapping[str, float]:
        return {"misfit": float(np.median(self.misfit))}

    def fraction_variance(self, amount_variance: Array) -> Array:
        """The variance of c / sum(c), to first order, given the variance of each c."""
        amounts = np.maximum(self.right.mean, 0.0)
        total = np.maximum(amounts.sum(axis=0), 1e-6)
        fractions, with_total = amounts / total, row_sums(self.right.covariance)
        own = np.maximum(amount_variance, self.right.covariance[diagonal(len(amounts))])
        variance = own - 2.0 * fractions * with_total + fractions**2 * with_total.sum(axis=0)
        return np.asarray(np.maximum(variance, 0.0) / total**2)

    def _survey(self, amounts: Array) -> None:
        """Find the noise, and the directions of variability, from the pixels' second moment."""
        n, spectra = len(amounts), self.observations.T
        self._weights = inlier_weights(spectra, self._point)
        # With no band to spare, only the sum of the abundances leaves a direction for the noise.
        spread = spectra if n < spectra.shape[1] else spectra - spectra.mean(axis=0)
        subspace = find_subspace(spread, n + self.parameters.most_axes, self._weights)
        if self.parameters.noise_variance.size == 1 and "noise_variance" not in self.hold:
            self._sensor_noise = subspace.noise_variance
        noise = self._sensor_noise
        axes = subspace.axes_beside(self._point, self.parameters.most_axes)
        covariances = variability.first(self._point, len(axes), subspace.share_beyond(n))
        if not len(axes) and "noise_variance" not in self.hold:
            misfit = (spectra - amounts.T @ self._point) ** 2 @ (1.0 / noise) / len(noise)
            noise = noise * max(1.0, np.average(misfit, weights=self._weights))
        found = {"noise_variance": noise, "axes": axes, "covariances": covariances}
        self.parameters = self.parameters.replace(**found)

    def _infer_left(self, prior: Prior, second: Array) -> None:
        """Least squares outside the frame, where there is only noise, and Newton's step within."""
        frame, noise = self._pixels.frame, self.noise_variance
        cross = (self.right.mean * self._weights) @ self.observations.T
        free = free_components(prior, unpack(second), self.sizes["column"]) & ~self._anchored
        if free.any():
            target = self._target(free)
            move = target - self._pixels.endmembers
            self._moved = float(np.sum(move * (unpack(second) @ move)))
            cross[free] += (unpack(second) @ target - cross @ frame.into.T)[free] @ frame.out_of
        likelihood = second[:, None] / noise, cross / noise
        self.left.refine(*likelihood, prior, self.parameters.sweeps, self.parameters.step)
        before, self._point, n = self._point, self.left.mean.copy(), len(free)
        drift = (self._point - before)[self._anchored]
        self._point[self._anchored] -= drift @ frame.into[:n].T @ frame.out_of[:n]
        if free.any():
            self._point[free] += (target - self._point @ frame.into.T)[free] @ frame.out_of

    def _target(self, free: NDArray[np.bool_]) -> Array:
        """Where the endmembers go next, in the frame's white coordinates."""
        pixels, sums = self._pixels, self._pixel_sums()
        spread, hold = variability.confusion(
            pixels.endmembers, self.parameters.covariances, pixels.frame
        )
        # Variability brings the pull to the purest pixels, and without it the volume must do.
        hold = (hold * (free & (not self.parameters.correlated)))[:, None]
        gradient = sums.gradient - (1.0 - hold) * double_counting(len(free)) * sums.shrinking
        previous = self._last_move @ pixels.frame.into.T
        move = self._newton.step(
            gradient, sums.complete, sums.missing, previous, free, self.sizes["column"]
        )
        self._last_move = move @ pixels.frame.out_of
        target = pixels.endmembers + move
        if hold.any():
            points, trust = pixels.coordinates.T, self._trust()
            target += hold * variability.pull_to_purest(points, trust, target, spread, pixels.frame)
        return np.asarray(target + free[:, None] * self._rescaling(target))

    def _rescaling(self, target: Array) -> Array:
        """Give each endmember the mean brightness of its pixels, as far as brightness varies.

        The priors on the amounts follow any scale, so the evidence alone would let it drift.
        """
        amounts, total = np.maximum(self.right.mean, 1e-12), self.right.mean.sum(axis=0)
        weighted = amounts / amounts.sum(axis=0) * self._trust()
        wanted = weighted @ total / weighted.sum(axis=1)
        before = self._pixels.endmembers
        taken = np.sum(target * before, axis=1) / np.maximum(np.sum(before**2, axis=1), 1e-300)
        unsure = row_sums(self.right.covariance).sum(axis=0).mean()
        varies = total.var() / (total.var() + unsure + 1e-300)
        return np.asarray(varies**2 * (wanted - taken)[:, None] * before)

    def _trust(self) -> Array:
        """1 for all but outliers. The weights themselves would favour dark pixels."""
        return np.minimum(1.0, 3.0 * self._weights)

    def _pixel_sums(self) -> PixelSums:
        """On demand, since mapping with known endmembers needs none."""
        self._sums = self._sums or self._pixels.sums(self.right, self._loads, self._weights)
        return self._sums

    def _brightness_cavity(self, prior: Gaussian) -> Gaussian:
        mean = self.right.mean.sum(axis=0)
        variance = np.maximum(row_sums(self.right.covariance).sum(axis=0), 1e-30)
        variance /= np.maximum(1.0 - variance / prior.variance, 1e-9)
        pulled = variance * (mean - prior.mean) / prior.variance
        return Gaussian(mean=mean + pulled, variance=variance)

    def _fill_gaps(self, spectra: Array, amounts: Array) -> None:
        """Missing entries take their fitted values, as in EM."""
        if self.missing is not None:
            gappy = np.flatnonzero(self.missing.any(axis=0))
            fitted, seen = spectra.T @ amounts[:, gappy], self.observations[:, gappy]
            self.observations[:, gappy] = np.where(self.missing[:, gappy], fitted, seen)
