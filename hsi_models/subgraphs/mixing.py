"""The bilinear solver for real scenes."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from hsi_models.configs import shipped
from hsi_models.geometry.frame import Frame, Projection, SecondMoment
from hsi_models.subgraphs.amounts import PixelEstimates, brightness_cavity, fraction_variance
from hsi_models.subgraphs.classes import Covariance, variability_in_force
from hsi_models.subgraphs.endmember_steps import EndmemberSteps, Pixels, in_bands, spectral_force
from hsi_models.subgraphs.likelihood import Likelihood
from hsi_models.subgraphs.observations import Observations
from hsi_models.subgraphs.tails import Gamma
from turbograph import ConfigError, Gaussian, Message, Port, Positive, Prior, Real
from turbograph.core.subgraph import Messages
from turbograph.distributions.evidence import log_overlap, total
from turbograph.distributions.messages import FLAT_VARIANCE
from turbograph.foundation.parameters import Array
from turbograph.foundation.signatures import lists_parameters
from turbograph.subgraphs.solving.bilinear import Bilinear
from turbograph.subgraphs.solving.sites import Sites, inner

FIRST_SWEEPS = 6
_SHIPPED = shipped("subgraphs.mixing.parameters")


class _Pass(NamedTuple):
    """What the last call of `infer` found, along the likelihood's axes."""

    endmembers: Array
    residuals: Array
    uncertainty: Array
    """The part of each pixel's squared distance that is due to the variance of its amounts."""
    weights: Array
    brightness: Gaussian


class VariableMixing(Bilinear):
    """The solver for real scenes: mixing with brightness, materials that vary, and outliers.

    For each pixel y::

        y ~ N(S.T @ c,  T (Psi + g C) / u)

    S holds the endmembers. The amounts c are the abundances times the brightness, sum(c). Psi is
    the variance of the sensor's noise in each band. C is the covariance of the variability, and
    its factor g grows with the pixel's length. u is the pixel's weight, which is small for an
    outlier. The temperature T widens the likelihood while S does not yet fit, and falls to 1.

    The amounts are inferred by expectation propagation (EP), and S is a learned parameter. Both are
    worked out in a *frame*: the few directions in which the pixels differ by more than noise,
    scaled so that the noise is white. Outside the frame, S is the least-squares fit.

    =============  ===================  ======================================================
    Port           Shape                Takes
    =============  ===================  ======================================================
    `left`         (materials, bands)   A prior on S
    `right`        (materials, pixels)  A prior on c, such as `SimplexLink`
    `brightness`   (pixels,)            A Gaussian on sum(c), such as `Brightness`
    `weights`      (pixels,)            A Gamma factor on u, such as `HeavyTails`
    `coordinates`  (materials, axes)    Optional: a Gaussian on S in the frame, as by `Anchor`
    `pixels`       (axes, pixels)       Optional: a Gaussian on y less the sensor's noise
    `variability`  (axes, axes)         Optional: a covariance for C, as by `SpectralClasses`
    =============  ===================  ======================================================

    Parameters
    ----------
    observations : array_like, shape (bands, pixels)
        NaN is missing.
    rank : int
        The number of materials.
    column_sum, seed : optional
        Not used. They are accepted so that this can replace another bilinear solver.
    left_start, right_start : array_like, shape (materials, bands) and (materials, pixels)
        The first endmembers and amounts. Both must be given.
    anchored : array_like of bool, shape (materials,)
        Endmembers that keep their place among the others, unless `anchoring` is 0.5 or more.
    projection : Projection, optional
        The pixels in a frame, which is otherwise worked out here.
    learning : bool
        If false, `left` is only told what it says, and no pixel's answer depends on another's.
    anchoring : float
        How strongly an `Anchor` acts, from 0 to 1.
    noise_variance : array_like, shape (bands,), optional
        Psi. By default it is estimated once, with the frame.
    sweeps, step : int and float
        The number of EP's updates of the amounts in one iteration, and their damping.
    cooling : float
        The temperature falls by at most this factor in one iteration.
    most_axes : int
        Of the frame, beyond one for each material.
    hidden : float
        Variability along a direction of mixing cannot be told from a change of abundances. This is
        its assumed variance there, over that along the strongest other direction.
    dark : float
        A black pixel varies as if it had this length, where the RMS pixel's is 1.
    correlated : bool
        Whether C is learned along with the endmembers, and not only while they are held. This is
        far more accurate where variability is truly of low rank, and drifts where it is not.
    temperature : float, optional
        The first T. By default it follows from the residual of the start.
    frame, coordinates, covariance : optional
        What it learns, and a stored model gives back: the frame, and S and C in it.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all materials.

    Other Parameters
    ----------------
    restraint, heat : float, optional
        The names that `anchoring` and `temperature` had in release 0.2.0.
    axes, covariances : array_like, optional
        C as a model from release 0.1.0 stores it.

    References
    ----------
    Minka, "Expectation propagation for approximate Bayesian inference", Proc. UAI, 2001.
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
        most_axes: int = Field(_SHIPPED["most_axes"], ge=0, le=32)
        hidden: float = Field(_SHIPPED["hidden"], ge=0, allow_inf_nan=False)
        dark: float = Field(_SHIPPED["dark"], gt=0, allow_inf_nan=False)
        correlated: bool = False
        frame: Frame | None = None
        coordinates: Real | None = None
        temperature: Positive | None = None
        covariance: Real | None = None
        heat: Positive | None = None
        axes: Real | None = None
        covariances: Real | None = None

        @model_validator(mode="before")
        @classmethod
        def _rename(cls, fields: Any) -> Any:
            if isinstance(fields, dict) and fields.get("heat") is not None:
                return fields | {"temperature": fields["heat"], "heat": None}
            return fields

        def moment(self, spectra: Array, n: int) -> SecondMoment:
            """A noise variance for each band is taken as the sensor's."""
            noise = self.noise_variance
            noise = None if noise is None or noise.size != spectra.shape[1] else noise.ravel()
            return SecondMoment.of(spectra, n, n + self.most_axes, self.dark, noise)

        def project(self, moment: SecondMoment, n: int, known: Array | None = None) -> Projection:
            return moment.project(n, n + self.most_axes, self.hidden, known)

    @lists_parameters
    def __init__(
        self,
        observations: ArrayLike,
        rank: int,
        column_sum: float | None = None,
        left_start: ArrayLike | None = None,
        right_start: ArrayLike | None = None,
        seed: int = 0,
        *,
        anchored: ArrayLike = False,
        projection: Projection | None = None,
        learning: bool = True,
        anchoring: float = 0.0,
        restraint: float | None = None,
        noise_variance: ArrayLike | None = None,
        sweeps: int = 3,
        step: float = 0.7,
        cooling: float = 0.6,
        most_axes: int = _SHIPPED["most_axes"],
        hidden: float = _SHIPPED["hidden"],
        dark: float = _SHIPPED["dark"],
        correlated: bool = False,
        temperature: ArrayLike | None = None,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(
            observations, rank, column_sum, left_start, right_start, seed, **parameters
        )
        if self.left_start is None or self.right_start is None:
            raise ConfigError("VariableMixing needs the inputs left_start and right_start")
        self.hold |= {"temperature"} if "heat" in self.hold else set()
        self._first, amounts = self.left_start, self.right_start
        # In mapping, nothing about one pixel may depend on the others.
        reach = None if learning else len(amounts) ** -0.5
        self.right, self._learning = Sites(amounts, reach=reach), learning
        loose = (anchoring if restraint is None else restraint) < 0.5
        self._anchored = np.broadcast_to(np.asarray(anchored, dtype=bool), len(amounts)) & loose
        if np.all(anchored) and self.parameters.temperature is None:  # No endmember is to be found.
            self.parameters = self.parameters.replace(temperature=1.0)
        self._data = Observations(self.observations, self.missing, self._first, amounts)
        self._steps, self._sent = EndmemberSteps(), dict[str, Any]()
        self._pass: _Pass | None = None
        self._around: Gaussian | None = None
        self._told: Covariance | None = None
        self.misfit = np.ones(self.sizes["column"])
        """For each pixel, the RMS residual in units of what the model expects."""
        self._prepare(projection)

    def infer(self, incoming: Messages) -> Mapping[str, Message]:
        self._hear(incoming.get("pixels"), incoming.get("variability"))
        likelihood, temperature = self._current(), self.parameters.temperature
        coordinates, weights = self._coordinates(incoming["left"]), self._weights(incoming)
        endmembers = coordinates @ likelihood.rotation
        precision, linear = likelihood.natural(endmembers)
        self._refine(incoming, precision, linear, weights / temperature)

        residuals = likelihood.pixels - endmembers.T @ self.right.mean
        uncertainty = np.maximum(inner(precision, self.right.covariance), 0.0) / temperature
        self._pass = _Pass(endmembers, residuals, uncertainty, weights, incoming["brightness"])
        inside = np.einsum("dt,dt,dt->t", likelihood.precisions, residuals, residuals) / temperature
        squares = inside + uncertainty + likelihood.outside
        self._sent = self._to_pixels(incoming, squares, len(residuals) + likelihood.counted) | {
            "left": self._in_bands(coordinates, weights),
            "coordinates": Gaussian(mean=coordinates, variance=0.0),
        }
        return self._sent

    def log_partition(self, incoming: Messages) -> float | None:
        """EP over the amounts, and a variational bound over the weights."""
        if not self._sent:
            self.infer(incoming)
        assert self._pass is not None
        used, likelihood = self._pass, self._current()
        scale = 0.5 * used.weights @ used.uncertainty + likelihood.log_normaliser
        scale += self.right.log_scale()
        scale -= 0.5 * likelihood.pixels.size * np.log(self.parameters.temperature)
        scale += used.brightness.log_density(self.right.mean.sum(axis=0)).sum()
        scale -= log_overlap(used.brightness, self._sent["brightness"]) or 0.0
        return total(
            float(scale), *(log_overlap(incoming[port], self._sent[port]) for port in incoming)
        )

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        if self._pass is None:
            return {}
        used, likelihood = self._pass, self._current()
        precisions = likelihood.precisions * (used.weights / self.parameters.temperature)
        pixels = Pixels(self.right, used.residuals, precisions)
        learned: dict[str, Any] = {}
        if "coordinates" not in self.hold:
            learned["coordinates"] = self._moved(incoming, pixels, used.endmembers)
        learned["temperature"] = self._cooled(pixels, used)
        refit = self.parameters.correlated or "coordinates" in self.hold
        return learned | (dict(self.finish()) if refit else {})

    def finish(self) -> Mapping[str, Any]:
        """One step of C towards the residuals' own, which `learn` takes while S is held.

        Then variability that can be seen predicts some that cannot. More steps would shrink the
        latter to nothing, which is right only if variability is of low rank.
        """
        if self._pass is None or "covariance" in self.hold or not self._current().spreads.any():
            return {}
        used, weights = self._pass, self._pass.weights / self.parameters.temperature
        refitted = self._current().refitted(used.endmembers, self.right, used.residuals, weights)
        return {"covariance": refitted}

    def ready_to_stop(self) -> bool:
        return self._steps.newton.settled and not self._steps.gathering_speed

    def diagnostics(self) -> Mapping[str, float]:
        temperature = float(self.parameters.temperature or 1.0)
        return {"misfit": float(np.median(self.misfit)), "temperature": temperature}

    def fraction_variance(self, amount_variance: Array) -> Array:
        """The variance of the abundances, given that of each amount under its prior."""
        return fraction_variance(self.right, amount_variance)

    def pixel_estimates(self, amount_variance: Array) -> PixelEstimates:
        """Each pixel's variances and misfit, given `amount_variance`, that under the prior."""
        variance = self.fraction_variance(amount_variance)
        return PixelEstimates(variance, self._data.dimming, self.misfit)

    def _prepare(self, seen: Projection | None) -> None:
        """Settle the frame, and the first coordinates and temperature."""
        given, spectra, current = self.parameters, self._data.values.T, True
        if given.covariances is not None:
            raise ConfigError("a model from release 0.1.0 maps only through Result.apply; use that")
        if "noise_variance" in self.hold:
            given = given.replace(noise_variance=self.noise_variance)
        if given.frame is not None:
            seen = Projection.of(spectra, given.frame, self.noise_variance)
        elif seen is None:
            n = self.sizes["component"]
            seen = given.project(given.moment(spectra, n), n)
        else:
            current = False
        seen = self._data.in_frame(seen, current=current)
        self.sizes["axis"], self._likelihood = len(seen.coordinates), Likelihood(seen)
        self._measured = Gaussian(mean=seen.coordinates, variance=1.0)
        start, temperature = self._first @ seen.frame.into.T, given.temperature
        if temperature is None:
            residuals = seen.coordinates - start.T @ self.right.mean
            squares = self._likelihood.precisions * residuals**2
            temperature = max(1.0, float(np.mean(np.minimum(squares, np.quantile(squares, 0.99)))))
        self.parameters = given.replace(
            frame=seen.frame,
            noise_variance=seen.noise_variance,
            coordinates=start if given.coordinates is None else given.coordinates,
            temperature=temperature,
        )

    def _hear(self, around: Any, variability: Any) -> None:
        if around is not None and around is not self._around:
            self._around = around if around.variance.min() < FLAT_VARIANCE else self._around
        if variability is not None and variability.matrix.any():
            self._told = variability

    def _current(self) -> Likelihood:
        covariance = variability_in_force(self.parameters.covariance, self._told)
        last = self._likelihood
        if covariance is not last.covariance or self._around is not last.around:
            factors = None if self._told is None else self._told.factors(last.projection)
            self._likelihood = Likelihood(last.projection, covariance, self._around, factors)
        return self._likelihood

    def _coordinates(self, prior: Prior) -> Array:
        """The parameter, but for the materials whose spectra the prior is certain of."""
        coordinates: Array = self.parameters.coordinates
        if (known := _known(prior, len(coordinates))).any():
            assert isinstance(prior, Gaussian)
            return np.where(known[:, None], prior.mean @ self.parameters.frame.into.T, coordinates)
        return coordinates

    def _weights(self, incoming: Messages) -> Array:
        if not self._sent:
            return np.ones(self.sizes["column"])
        return np.asarray((incoming["weights"] * self._sent["weights"]).mean)

    def _refine(self, incoming: Messages, precision: Array, linear: Array, scale: Array) -> None:
        """EP on the amounts, given each pixel's likelihood and the prior on their sum."""
        brightness, sweeps = incoming["brightness"], self.parameters.sweeps
        self.right = self.right.copy()  # The engine may go back to the last state.
        self.right.refine(
            precision * scale + 1.0 / brightness.variance,
            linear * scale + brightness.mean / brightness.variance,
            incoming["right"],
            sweeps if self._sent else max(sweeps, FIRST_SWEEPS),
            self.parameters.step,
        )

    def _to_pixels(self, incoming: Messages, squares: Array, dimensions: float) -> dict[str, Any]:
        """The messages that are not about the endmembers, given each pixel's squared distance."""
        self.misfit = np.sqrt(squares / dimensions)
        return {
            "right": self.right.cavity,
            "brightness": brightness_cavity(self.right, incoming["brightness"]),
            "weights": Gamma(count=dimensions / 2.0, energy=squares / 2.0),
            "pixels": self._measured,
            "variability": Covariance.flat(self.shape("variability")),
        }

    def _in_bands(self, coordinates: Array, weights: Array) -> Gaussian:
        if not self._learning:
            return Gaussian(mean=self._first, variance=self.noise_variance)
        seen = self._current().projection
        weights = weights / (1.0 + seen.frame.leftover * seen.sizes)
        return in_bands(coordinates, self._first, self._data.values.T, self.right, weights, seen)

    def _moved(self, incoming: Messages, pixels: Pixels, now: Array) -> Array:
        """The endmembers' next coordinates, under the priors at `coordinates` and `left`."""
        likelihood, left = self._current(), incoming["left"]
        rotation, known = likelihood.rotation, _known(left, len(now))
        pull = stiffness = np.zeros_like(now)
        if prior := incoming.get("coordinates"):
            pull = ((prior.mean - now @ rotation.T) / prior.variance) @ rotation
            stiffness = (1.0 / prior.variance) @ rotation**2
        axes = rotation.T @ likelihood.projection.out_of
        force, firmness = spectral_force(left, self._sent["left"], axes)
        free = ~(known | self._anchored)
        move = self._steps.move(now, pixels, pull + force, stiffness, firmness, free)
        return np.asarray((now + move * ~known[:, None]) @ rotation.T)

    def _cooled(self, pixels: Pixels, used: _Pass) -> float:
        """MacKay's update: the squared residual, over the dimensions that the amounts leave."""
        free = max(float(pixels.residuals.size - used.weights @ used.uncertainty), 1e-9)
        ratio = float(np.sum(pixels.precisions * pixels.residuals**2)) / free
        least = self.parameters.cooling if self._steps.newton.length < 0.5 else 1.0
        return max(1.0, float(self.parameters.temperature * np.clip(ratio, least, 1.0)))


def _known(prior: Prior, n: int) -> Any:
    """For each material, whether the prior is certain of its whole spectrum."""
    return ~prior.variance.any(axis=1) if isinstance(prior, Gaussian) else np.zeros(n, bool)
