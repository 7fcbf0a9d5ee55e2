"""Signals that are seen through Gaussian noise."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from turbograph.core.subgraph import Messages, Port, Subgraph, per_component
from turbograph.distributions.messages import FLAT_VARIANCE, Gaussian, Prior, gaussian
from turbograph.distributions.numbers import square, white_noise
from turbograph.foundation.complaints import COMPLEX
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array, Positive
from turbograph.foundation.signatures import lists_parameters

_FIRST_SNR = 10.0
_HIGHEST_SNR = 1e16


class Channel(Subgraph):
    """Noisy `observations` of one signal as a vector, or of several as rows. NaN is missing."""

    ports: ClassVar[tuple[Port, ...]] = (Port("signal", Prior, Gaussian, allows_complex=True),)

    class Parameters(Subgraph.Parameters):
        noise_variance: Positive | None = None
        """One value, or one for each signal. It starts at a signal-to-noise ratio of 10 dB."""

    def __init__(self, observations: ArrayLike, **parameters: Any) -> None:
        super().__init__(**parameters)
        values = as_matrix("observations", observations, allow_complex=True)
        self.is_complex = np.iscomplexobj(values)
        self.observed = np.isfinite(values)
        self.observations = np.where(self.observed, values, 0.0)
        if not self.observed.any():
            raise ConfigError("there are no finite observations; give at least one")
        power = self._average(square(self.observations))
        self.power = np.where(power > 0.0, power, 1.0)
        """Each signal's mean square, as a column: the scale against which variances are floored."""
        self.sizes["component"] = len(values)
        if self.parameters.noise_variance is None:
            self.parameters = self.parameters.replace(noise_variance=self.power / (_FIRST_SNR + 1))

    @property
    def noise_variance(self) -> Array:
        """(signal, 1)."""
        return per_component("noise_variance", self.parameters.noise_variance, len(self.power))

    def _fit_noise(self, mean: Array, variance: Array) -> dict[str, Array]:
        """EM, from the posterior of the noiseless observations."""
        misfit = self._average(square(self.observations - mean) + variance)
        misfit = np.maximum(misfit, self.power / _HIGHEST_SNR)
        seen = self.observed.any(axis=1, keepdims=True)
        return {"noise_variance": np.where(seen, misfit, self.noise_variance)}

    def _seen(self) -> Gaussian:
        """The observations as a message, which is flat where they are missing."""
        variance = np.where(self.observed, self.noise_variance, FLAT_VARIANCE)
        return gaussian(self.observations + (0j if self.is_complex else 0.0), variance)

    def _observe(self, values: Array, random: np.random.Generator) -> dict[str, Array]:
        noise = np.sqrt(self.noise_variance) * white_noise(values.shape, random, self.is_complex)
        return {"observations": np.where(self.observed, values + noise, np.nan)}

    def _average(self, values: Array) -> Array:
        count = np.maximum(self.observed.sum(axis=1, keepdims=True), 1)
        return np.asarray(values.sum(axis=1, where=self.observed, keepdims=True) / count)


class GaussianChannel(Channel):
    """Real or complex signals that are seen through Gaussian noise.

    ::

        observations = signal + N(0, noise_variance)

    The port `signal`, (component, sample), receives any prior, and sends the observations as a
    Gaussian. It is complex if they are. Inference is exact.

    Parameters
    ----------
    observations : array_like, shape (sample,) or (component, sample)
        NaN is missing. A whole row may be, as for a part of a `StateSpace` that is never seen.
    noise_variance : array_like, optional
        One value, or one for each signal. It is learned, from a signal-to-noise ratio of 10 dB.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components.

    Examples
    --------
    >>> prior = Gaussian(mean=np.zeros((1, 2)), variance=1.0)
    >>> sensor = GaussianChannel([2.0, np.nan], noise_variance=1.0)
    >>> print((prior * sensor.infer({"signal": prior})["signal"]).variance)
    [[0.5 1. ]]
    """

    @lists_parameters
    def __init__(
        self,
        observations: ArrayLike,
        *,
        noise_variance: ArrayLike | None = None,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(observations, **parameters)
        self.sizes["sample"] = self.observations.shape[1]

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        return {"signal": self._seen()}

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        return self._observe(given["signal"], random)

    def log_partition(self, incoming: Messages) -> float:
        seen = self.infer(incoming)["signal"]
        evidence = incoming["signal"].posterior(seen.mean, seen.variance).log_evidence
        return float(evidence.sum(where=self.observed))

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        if "noise_variance" in self.hold:
            return {}
        seen = self.infer(incoming)["signal"]
        belief = incoming["signal"].posterior(seen.mean, seen.variance)
        return self._fit_noise(belief.mean, belief.variance)


def as_matrix(name: str, values: ArrayLike, *, allow_complex: bool = False) -> Array:
    """Numbers with one or two axes, as a plain matrix of floats. Masked ones become NaN."""
    try:
        matrix = np.atleast_2d(values)
        kind: Any = np.complex128 if matrix.dtype.kind == "c" else np.float64
        matrix = matrix.astype(kind, casting="same_kind")
    except (TypeError, ValueError):
        raise ConfigError(f"{name} must be a dense array of numbers") from None
    if np.iscomplexobj(matrix) and not allow_complex:
        raise ConfigError(f"{name} {COMPLEX}")
    if matrix.ndim != 2 or matrix.size == 0:
        raise ConfigError(f"{name} has shape {matrix.shape}; give a vector or a matrix")
    return np.asarray(np.ma.filled(matrix, np.nan))
