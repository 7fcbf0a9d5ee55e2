"""The bilinear solver for real scenes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from hsi_models.geometry.cones import glare
from hsi_models.geometry.frame import Frame, Projection, Survey
from hsi_models.subgraphs.classes import Covariance, variability_in_force
from hsi_models.subgraphs.endmember_steps import EndmemberSteps, Pixels, in_bands
from hsi_models.subgraphs.likelihood import Distances, Likelihood
from hsi_models.subgraphs.material_covariances import MaterialCovariances
from hsi_models.subgraphs.tails import Gamma
from turbograph import ConfigError, Gaussian, Message, Port, Positive, Prior, Real
from turbograph.core.subgraph import Messages
from turbograph.distributions.evidence import log_overlap, total
from turbograph.distributions.messages import FLAT_VARIANCE
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.solving.bilinear import Bilinear
from turbograph.subgraphs.solving.sites import Sites, diagonal, inner, row_sums

_FIRST_SWEEPS = 6
_GAP_ROUNDS = 8
_RESTRAINED = 0.5


class _Pass(NamedTuple):
    """What the last call of `infer` found, along the likelihood's axes."""

    endmembers: Array
    residuals: Array
    doubt: Array
    """The part of each pixel's squared distance that is uncertainty in its amounts."""
    weights: Array
    brightness: Gaussian


class VariableMixing(Bilinear):
    """Mixing with a brightness for each pixel, materials that vary, and outliers.

    A pixel is y ~ N(S^T c, (Psi + g C) / u). The `right` port carries the amounts c, which are the
    abundances times the brightness sum(c). C is the variability, g grows with the pixel's length,
    and u is its weight. Psi and C come from a `Frame`, and the amounts are found within it by EP.

    The endmembers' coordinates in the frame are a parameter, on which the port `coordinates` can
    put a prior. Their remainder is least squares, which the prior at `left` smooths.
    A prior at `pixels` hears the pixels with the sensor's noise, and can average that noise down.
    A covariance at `variability` takes the place of the frame's own C.
    """

    ports = (
        *Bilinear.ports,
        Port("brightness", receives=Gaussian, sends=Gaussian, axes=("column",)),
        Port("weights", receives=Gamma, sends=Gamma, axes=("column",)),
        Port("coordinates", Gaussian, Gaussian, axes=("component", "axis"), optional=True),
        Port("pixels", Gaussian, Gaussian, axes=("axis", "column"), optional=True),
        Port("variability", Covariance, Covariance, axes=("axis", "axis"), optional=True),
    )

    class Parameters(Bilinear.Parameters):
        sweeps: int = Field(3, ge=1)
        step: float = Field(0.7, gt=0, le=1)
        cooling: float = Field(0.6, ge=0, lt=1)
        """`heat` falls by at most this factor in one iteration."""
        most_axes: int = Field(15, ge=0, le=32)
        """Of the frame, beyond one for each material."""
        hidden: float = Field(0.5, ge=0, allow_inf_nan=False)
        """The variance of variability along each mixing direction, over the strongest other's."""
        dark: float = Field(0.3, gt=0, allow_inf_nan=False)
        """A black pixel varies as if it had this length, relative to the RMS pixel."""
        correlated: bool = False
        """Whether C is learned at every iteration, and not only by `finish`. This is far more
        accurate where variability is truly of low rank, and drifts where it is not."""
        frame: Frame | None = None
        coordinates: Real | None = None
        heat: Positive | None = None
        """A factor of at least 1 on the covariance, for endmembers that do not yet fit."""
        covariance: Real | None = None
        """C in the frame, where it is not the frame's own."""
        axes: Real | None = None
        covariances: Real | None = None
        """With `axes`, the variability of a model from release 0.1.0. It is mapped, not learned."""

        def survey(self, spectra: Array, n: int) -> Survey:
            """A noise variance for each band is taken as the sensor's."""
            noise = self.noise_variance
            noise = None if noise is None or noise.size != spectra.shape[1] else noise.ravel()
            return Survey.of(spectra, n, n + self.most_axes, self.dark, noise)

        def project(self, survey: Survey, n: int, known: Array | None = None) -> Projection:
            return survey.project(n, n + self.most_axes, self.hidden, known)

    def __init__(
        self,
        *data: Any,
        anchored: ArrayLike = False,
        projection: Projection | None = None,
        learning: bool = True,
        restraint: float = 0.0,
        **arguments: Any,
    ) -> None:
        """`projection` spares the survey. Without `learning`, `left` is only told what it says.

        `anchored` materials keep their place among the others, unless a `restraint` is at hand to
        keep them among the pixels.
        """
        super().__init__(*data, **arguments)
        if self.left_start is None or self.right_start is None:
            raise ConfigError("VariableMixing needs the inputs left_start and right_start")
        self._first, amounts = self.left_start, self.right_start
        self.right, self._learning = Sites(amounts), learning
        self._anchored = np.broadcast_to(np.asarray(anchored, dtype=bool), len(amounts))
        self._anchored = self._anchored & (restraint < _RESTRAINED)
        self._fill_gaps(self._first, amounts)
        self.glare = glare(np.einsum("mt,mt->t", self.observations, self.observations), self._first)
        """What each pixel was dimmed by. A glint would outweigh hundreds of other pixels."""
        if self.glare.max() > 1.0:
            self.observations = self.observations / self.glare
        self._steps, self._sent = EndmemberSteps(), dict[str, Any]()
        self._pass: _Pass | None = None
        self._stored: MaterialCovariances | None = None
        self.misfit = np.ones(self.sizes["column"])
        """For each pixel, the RMS residual in units of what the model expects."""
        given = self.parameters
        if given.axes is not None and given.covariances is not None:
            variability = self.noise_variance, given.axes, given.covariances
            self._stored = MaterialCovariances(
                self.observations.T, self._first, amounts, *variability
            )
            self.sizes["axis"] = len(self._stored.into)
            self._measured = Gaussian(mean=self._stored.coordinates, variance=1.0)
        else:
            self._settle_frame(projection)

    def infer(self, incoming: Messages) -> Mapping[str, Message]:
        parameters, brightness = self.parameters, incoming["brightness"]
        weights = np.ones(self.sizes["column"])
        if self._sent:
            weights = (incoming["weights"] * self._sent["weights"]).mean
        if self._stored:
            natural, coordinates = self._stored.natural(), self._first @ self._stored.into.T
        else:
            self._hear(incoming.get("pixels"), incoming.get("variability"))
            coordinates, likelihood = self._coordinates(incoming["left"]), self._current()
            natural = likelihood.natural(coordinates @ likelihood.rotation)
        scale = weights / (1.0 if parameters.heat is None else parameters.heat)
        self.right = self.right.copy()  # The engine may go back to the last state.
        self.right.refine(
            natural[0] * scale + 1.0 / brightness.variance,
            natural[1] * scale + brightness.mean / brightness.variance,
            incoming["right"],
            parameters.sweeps if self._sent else max(parameters.sweeps, _FIRST_SWEEPS),
            parameters.step,
        )
        if self._stored:
            distances = self._stored.distances(self.right)
            if self.missing is not None:
                self._fill_gaps(self._stored.out_of, self._stored.coordinates)
                self._stored.see(self.observations.T)
        else:
            distances = self._measure(coordinates, natural[0], weights, brightness)
        self.misfit = np.sqrt(distances.squares / distances.dimensions)
        self._sent = {
            "left": self._in_bands(coordinates, weights),
            "right": self.right.cavity,
            "brightness": self._brightness_cavity(brightness),
            "weights": Gamma(count=distances.dimensions / 2.0, energy=distances.squares / 2.0),
            "coordinates": Gaussian(mean=coordinates, variance=0.0),
            "pixels": self._measured,
            "variability": Covariance.flat(self.shape("variability")),
        }
        return self._sent

    def log_partition(self, incoming: Messages) -> float | None:
        """EP over the amounts, and a variational bound over the weights."""
        if self._stored:
            return None
        if not self._sent:
            VariableMixing.infer(self, incoming)
        assert self._pass is not None
        used, likelihood = self._pass, self._current()
        scale = likelihood.log_normaliser + 0.5 * used.weights @ used.doubt + self.right.log_scale()
        scale -= 0.5 * likelihood.pixels.size * np.log(self.parameters.heat)
        scale += used.brightness.log_density(self.right.mean.sum(axis=0)).sum()
        scale -= log_overlap(used.brightness, self._sent["brightness"]) or 0.0
        return total(
            float(scale), *(log_overlap(incoming[port], self._sent[port]) for port in incoming)
        )

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        if self._pass is None:
            return {}
        used, likelihood, left = self._pass, self._current(), incoming["left"]
        precisions = likelihood.precisions * (used.weights / self.parameters.heat)
        rotation, now = likelihood.rotation, used.endmembers
        pull = stiffness = np.zeros_like(now)
        if prior := incoming.get("coordinates"):
            pull = ((prior.mean - now @ rotation.T) / prior.variance) @ rotation
            stiffness = (1.0 / prior.variance) @ rotation**2
        known = _known(left, len(now))
        force, firmness = self._spectral_force(left)
        pixels = Pixels(self.right, used.residuals, precisions)
        move = self._steps.move(
            now, pixels, pull + force, stiffness, firmness, ~(known | self._anchored)
        )
        learned = {
            "coordinates": (now + move * ~known[:, None]) @ rotation.T,
            "heat": self._heat(pixels, used),
        }
        return learned | (self._refitted() if self.parameters.correlated else {})

    def finish(self) -> Mapping[str, Any]:
        """One step of C towards the residuals' own, to be taken once the endmembers are learned.

        Then variability that can be seen predicts some that cannot. More steps would shrink the
        latter to nothing, which is right only if variability is of low rank.
        """
        return {} if "covariance" in self.hold else self._refitted()

    def _refitted(self) -> dict[str, Array]:
        if self._pass is None or not (likelihood := self._current()).spreads.any():
            return {}
        used, weights = self._pass, self._pass.weights / self.parameters.heat
        return {
            "covariance": likelihood.refitted(used.endmembers, self.right, used.residuals, weights)
        }

    def ready_to_stop(self) -> bool:
        return self._steps.newton.settled and not self._steps.gathering_speed

    def diagnostics(self) -> Mapping[str, float]:
        return {"misfit": float(np.median(self.misfit)), "heat": float(self.parameters.heat or 1.0)}

    def fraction_variance(self, amount_variance: Array) -> Array:
        """The variance of the abundances, given that of each amount under its prior."""
        covariance = self.right.covariance
        own = np.maximum(amount_variance, covariance[diagonal(len(amount_variance))])
        return variance_of_fractions(self.right.mean, own, row_sums(covariance))

    def _settle_frame(self, seen: Projection | None) -> None:
        given, spectra = self.parameters, self.observations.T
        if "noise_variance" in self.hold:
            given = given.replace(noise_variance=self.noise_variance)
        if given.frame is not None:
            seen = Projection.of(spectra, given.frame, self.noise_variance)
        elif seen is None:
            n = self.sizes["component"]
            seen = given.project(given.survey(spectra, n), n)
        elif self.glare.max() > 1.0:
            seen = Projection.of(spectra, seen.frame, seen.noise_variance)
        for _ in range(0 if self.missing is None else _GAP_ROUNDS):
            self._fill_gaps(seen.out_of, seen.frame.into @ self.observations)
        if self.missing is not None:
            seen = Projection.of(self.observations.T, seen.frame, seen.noise_variance)
        self.sizes["axis"] = len(seen.coordinates)
        self._likelihood, self._around = Likelihood(seen), None
        self._told: Covariance | None = None
        self._measured = Gaussian(mean=seen.coordinates, variance=1.0)
        start, heat = self._first @ seen.frame.into.T, given.heat
        if heat is None:
            squares = (
                self._likelihood.precisions * (seen.coordinates - start.T @ self.right.mean) ** 2
            )
            heat = max(1.0, float(np.mean(np.minimum(squares, np.quantile(squares, 0.99)))))
        self.parameters = given.replace(
            frame=seen.frame,
            noise_variance=seen.noise_variance,
            coordinates=start if given.coordinates is None else given.coordinates,
            heat=heat,
        )

    def _hear(self, around: Any, variability: Any) -> None:
        if around is not self._around and around.variance.min() < FLAT_VARIANCE:
            self._around = around
        if variability is not None and variability.matrix.any():
            self._told = variability

    def _current(self) -> Likelihood:
        covariance, steady = variability_in_force(self.parameters.covariance, self._told)
        last = self._likelihood
        if covariance is not last.covariance or self._around is not last.around:
            self._likelihood = Likelihood(last.projection, covariance, self._around, steady)
        return self._likelihood

    def _coordinates(self, prior: Prior) -> Array:
        """The parameter, but for the materials whose spectra the prior is certain of."""
        coordinates: Array = self.parameters.coordinates
        if (known := _known(prior, len(coordinates))).any():
            assert isinstance(prior, Gaussian)
            return np.where(known[:, None], prior.mean @ self.parameters.frame.into.T, coordinates)
        return coordinates

    def _measure(
        self, coordinates: Array, precision: Array, weights: Array, brightness: Gaussian
    ) -> Distances:
        likelihood, heat = self._current(), self.parameters.heat
        endmembers = coordinates @ likelihood.rotation
        residuals = likelihood.pixels - endmembers.T @ self.right.mean
        doubt = np.maximum(inner(precision, self.right.covariance), 0.0) / heat
        self._pass = _Pass(endmembers, residuals, doubt, weights, brightness)
        inside = np.einsum("dt,dt,dt->t", likelihood.precisions, residuals, residuals) / heat
        return Distances(inside + doubt + likelihood.outside, len(residuals) + likelihood.counted)

    def _in_bands(self, coordinates: Array, weights: Array) -> Gaussian:
        if self._stored or not self._learning:
            return Gaussian(mean=self._first, variance=self.noise_variance)
        seen = self._current().projection
        weights = weights / (1.0 + seen.frame.leftover * seen.sizes)
        return in_bands(coordinates, self._first, self.observations.T, self.right, weights, seen)

    def _spectral_force(self, prior: Prior) -> tuple[Array, Array]:
        """The gradient of the evidence at `left`, and a bound on its curvature."""
        sent, likelihood = self._sent["left"], self._current()
        mean, variance, _ = prior.posterior(sent.mean, sent.variance)
        axes = likelihood.rotation.T @ likelihood.projection.out_of
        slope, curvature = (
            (mean - sent.mean) / sent.variance,
            (1.0 - variance / sent.variance) / sent.variance,
        )
        return slope @ axes.T, np.maximum(curvature, 0.0) @ axes.T**2

    def _heat(self, pixels: Pixels, used: _Pass) -> float:
        """MacKay's update: the squared residual, over the dimensions that the amounts leave."""
        free = max(float(pixels.residuals.size - used.weights @ used.doubt), 1e-9)
        ratio = float(np.sum(pixels.precisions * pixels.residuals**2)) / free
        least = self.parameters.cooling if self._steps.newton.length < 0.5 else 1.0
        return max(1.0, float(self.parameters.heat * np.clip(ratio, least, 1.0)))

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


def variance_of_fractions(mean: Array, variance: Array, with_total: Array) -> Array:
    """Of c / sum(c), to first order, given each c's covariance with that sum."""
    amounts = np.maximum(mean, 0.0)
    total = np.maximum(amounts.sum(axis=0), 1e-6)
    fractions = amounts / total
    spread = variance - 2.0 * fractions * with_total + fractions**2 * with_total.sum(axis=0)
    return np.asarray(np.maximum(spread, 0.0) / total**2)


def _known(prior: Prior, n: int) -> Any:
    """For each material, whether the prior is certain of its whole spectrum."""
    return ~prior.variance.any(axis=1) if isinstance(prior, Gaussian) else np.zeros(n, bool)
