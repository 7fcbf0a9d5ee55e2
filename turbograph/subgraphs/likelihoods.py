"""Observations that are not the values plus Gaussian noise."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, gammaln, i0e, i1e, log_ndtr, logsumexp, xlogy

from turbograph.core.subgraph import Messages, Port, Subgraph, per_component
from turbograph.distributions.density import limited, refuse_complex
from turbograph.distributions.evidence import log_overlap
from turbograph.distributions.messages import Gaussian, Posterior, Prior
from turbograph.distributions.numbers import log_normal, square, white_noise
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.overrides import follows, retire
from turbograph.foundation.parameters import Array, Positive
from turbograph.foundation.signatures import lists_parameters
from turbograph.subgraphs.channel import as_matrix

_NODES = np.linspace(0.0, 1.0, 65)
_ROUNDS = 12
_REACH = 9.0
"""Of the first window, in standard deviations of the message."""
_NEGLIGIBLE = 30.0
"""Nats below the peak."""
_LEGENDRE = np.polynomial.legendre.leggauss(28)
_WINDOW = 6.5
"""Of that rule, in standard deviations."""
_REAL = (Port("values", receives=Gaussian, sends=Prior),)


class Implied(Prior):
    """What a factor implies of one of its variables, which a solver takes as it would a prior."""

    moments: Callable[[Array, Array], Posterior]

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        return self.moments(*np.broadcast_arrays(mean, limited(variance)))

    def __repr_args__(self) -> Any:
        return ()


class Observed(Implied):
    """A likelihood: what later variables, or data, say of those that they were made from."""


class LikelihoodChannel(Subgraph):
    """The base of channels in which each observation depends on its own value alone.

    ::

        p(observations | values) = prod exp(log_likelihood(observation, value))

    The port `values`, (component, sample), receives a `Gaussian` and sends the likelihood, which a
    solver takes at its port `output`. A subclass defines `log_likelihood`. It may define `moments`
    if there is a closed form, as complex values need, and `observe` so that it can be sampled.

    Parameters
    ----------
    observations : array_like, shape (sample,) or (component, sample)
        NaN is missing.

    Examples
    --------
    >>> class Laplacian(LikelihoodChannel):
    ...     def log_likelihood(self, observations, values):
    ...         return -np.abs(observations - values) - np.log(2)
    >>> heard = Gaussian(mean=[[0.0]], variance=1.0)
    >>> belief = Laplacian([50.0]).infer({"values": heard})["values"] * heard
    >>> print(belief.mean.round(2))  # An outlier pulls only so far.
    [[1.]]
    """

    ports = (Port("values", receives=Gaussian, sends=Prior, allows_complex=True),)

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        for shortcut in ("moments", "observe"):
            retire(cls, shortcut, ["log_likelihood"])

    def __init__(self, observations: ArrayLike, **parameters: Any) -> None:
        super().__init__(**parameters)
        values = as_matrix("observations", observations, allow_complex=self.ports[0].allows_complex)
        self.is_complex = np.iscomplexobj(values)
        self.observed = np.isfinite(values)
        self.observations = np.where(self.observed, values, 0.0)
        self.sizes["component"], self.sizes["sample"] = values.shape

    def log_likelihood(self, observations: Array, values: Array) -> Array:
        """log p(observation | value), entry by entry. The two broadcast together."""
        raise NotImplementedError(f"{type(self).__name__} must define log_likelihood")

    @follows()
    def moments(self, mean: Array, variance: Array) -> Posterior:
        """Of the likelihood times N(mean, variance), on a grid that closes in on its one peak."""
        refuse_complex(mean)
        reach = _REACH * np.sqrt(variance)
        message = Gaussian(mean=mean[..., None], variance=variance[..., None])
        low, high = mean - reach, mean + reach
        for _ in range(_ROUNDS):
            nodes = low[..., None] + (high - low)[..., None] * _NODES
            with np.errstate(all="ignore"):
                fit = self.log_likelihood(self.observations[..., None], nodes)
                heights = fit + message.log_density(nodes)
            heights = np.nan_to_num(heights, nan=-1e300, neginf=-1e300)
            step = (high - low) * _NODES[1]
            kept = heights > heights.max(axis=-1, keepdims=True) - _NEGLIGIBLE
            first, last = kept.argmax(axis=-1), len(_NODES) - 1 - kept[..., ::-1].argmax(axis=-1)
            # Weight at an end means that the peak may lie beyond it.
            below, above = (np.where(kept[..., end], high - low, step) for end in (0, -1))
            if np.all((last - first > len(_NODES) // 2) & ~kept[..., 0] & ~kept[..., -1]):
                break
            low, high = low + first * step - below, low + last * step + above
        mass = logsumexp(heights, axis=-1)
        weights = np.exp(heights - mass[..., None])
        centre = np.sum(weights * nodes, axis=-1)
        return Posterior(
            centre, np.sum(weights * (nodes - centre[..., None]) ** 2, axis=-1), mass + np.log(step)
        )

    def infer(self, incoming: Messages) -> Mapping[str, Prior]:
        return {"values": Observed(moments=self._with_gaps)}

    def log_partition(self, incoming: Messages) -> float | None:
        return log_overlap(self.infer(incoming)["values"], incoming["values"])

    @follows()
    def observe(self, values: Array, random: np.random.Generator) -> Array:
        """Draw an observation of each value. A subclass defines this so that it can be sampled."""
        raise NotImplementedError(f"{type(self).__name__} must define observe")

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        return {
            "observations": np.where(self.observed, self.observe(given["values"], random), np.nan)
        }

    def _with_gaps(self, mean: Array, variance: Array) -> Posterior:
        unseen = (mean, variance, np.zeros_like(variance))
        pairs = zip(self.moments(mean, variance), unseen, strict=True)
        return Posterior(*(np.where(self.observed, *pair) for pair in pairs))


class ProbitChannel(LikelihoodChannel):
    """One bit of each real value: its sign, after Gaussian noise is added.

    ::

        P(observation = 1 | value) = Phi(value / sqrt(noise_variance))

    The port `values`, (component, sample), receives a `Gaussian` and sends the likelihood, in
    closed form.

    Parameters
    ----------
    observations : array_like, shape (sample,) or (component, sample)
        1 and -1, or 1 and 0. NaN is missing.
    noise_variance : array_like
        One value, or one for each signal. Signs cannot tell it from the values' scale, so it is not
        learned.

    Examples
    --------
    >>> heard = Gaussian(mean=[[0.0]], variance=1.0)
    >>> print((ProbitChannel([1]).infer({"values": heard})["values"] * heard).mean.round(2))
    [[0.8]]
    """

    ports = _REAL

    class Parameters(Subgraph.Parameters):
        noise_variance: Positive = 1e-6

    @lists_parameters
    def __init__(
        self,
        observations: ArrayLike,
        *,
        noise_variance: ArrayLike = 1e-6,
        **parameters: Any,
    ) -> None:
        super().__init__(observations, **parameters)

    def log_likelihood(self, observations: Array, values: Array) -> Array:
        signed = np.where(observations > 0.0, values, -values)
        return np.asarray(log_ndtr(signed / np.sqrt(self.parameters.noise_variance)))

    def moments(self, mean: Array, variance: Array) -> Posterior:
        signs = np.where(self.observations > 0.0, 1.0, -1.0)
        noise = per_component("noise_variance", self.parameters.noise_variance, len(signs))
        spread = variance + noise
        z = signs * mean / np.sqrt(spread)
        hazard = np.sqrt(2.0 / np.pi) / erfcx(-np.minimum(z, 30.0) / np.sqrt(2.0))
        narrowing = np.clip(hazard * (z + hazard), 0.0, 1.0) * variance / spread
        return Posterior(
            mean + signs * hazard * variance / np.sqrt(spread),
            variance * (1.0 - narrowing),
            log_ndtr(z),
        )

    def observe(self, values: Array, random: np.random.Generator) -> Array:
        noise = per_component("noise_variance", self.parameters.noise_variance, len(values))
        return np.where(random.normal(values, np.sqrt(noise)) > 0.0, 1.0, -1.0)


class PoissonChannel(LikelihoodChannel):
    """Counts, whose rates depend on real values.

    ::

        observation ~ Poisson(exp(value)),    or with the identity link, Poisson(value)

    The port `values`, (component, sample), receives a `Gaussian` and sends the likelihood, whose
    moments are by quadrature.

    Parameters
    ----------
    observations : array_like, shape (sample,) or (component, sample)
        Not negative. NaN is missing.
    link : {"log", "identity"}
        With the identity link, a negative value is impossible.
    """

    ports = _REAL

    class Parameters(Subgraph.Parameters):
        link: Literal["log", "identity"] = "log"

    @lists_parameters
    def __init__(
        self,
        observations: ArrayLike,
        *,
        link: Literal["log", "identity"] = "log",
        **parameters: Any,
    ) -> None:
        super().__init__(observations, **parameters)
        if (self.observations < 0.0).any():
            raise ConfigError("observations holds a negative count; mark a missing one with NaN")

    def log_likelihood(self, observations: Array, values: Array) -> Array:
        if self.parameters.link == "log":
            fit = observations * values - np.exp(np.minimum(values, 700.0))
        else:
            # Falling steeply below zero, where -inf would not say which way the peak lies.
            rate = np.maximum(values, 1e-100)
            fit = xlogy(observations, rate) - rate + 1e6 * np.minimum(values, 0.0)
        return np.asarray(fit - gammaln(observations + 1.0))

    def moments(self, mean: Array, variance: Array) -> Posterior:
        """With the identity link the peak has a formula, and one Gauss-Legendre rule is enough."""
        if self.parameters.link == "log":
            return super().moments(mean, variance)
        refuse_complex(mean)
        # The integrand is x**y N(x; centre, variance), and the slope of its logarithm is
        # y / x - (x - centre) / variance.
        y, centre = self.observations, mean - variance
        wide = np.sqrt(centre**2 + 4.0 * y * variance) + np.abs(centre) + 1e-300
        peak = np.where(centre > 0.0, wide / 2.0, 2.0 * y * variance / wide)
        decay = np.where(centre > 0.0, 2.0 * y / wide, wide / (2.0 * variance)) + 1e-100
        narrowest = (1.0 / variance + decay / np.maximum(peak, 1e-100) * (y > 0.0)) ** -0.5
        below = np.minimum(peak, _WINDOW * narrowest)
        above = np.minimum(
            _WINDOW * np.sqrt(variance), _WINDOW * (np.sqrt(y) + _WINDOW / 2) / decay
        )
        half = (below + above) / 2.0
        offsets = half[..., None] * (_LEGENDRE[0] + 1.0) - below[..., None]
        rates = peak[..., None] + offsets
        # Differences from the peak, since a flat message's own terms would swamp them.
        pull = np.where(centre > 0.0, decay, (peak - mean) / variance + 1.0)
        heights = xlogy(y[..., None], rates) - offsets * (
            pull[..., None] + offsets / (2.0 * variance[..., None])
        )
        top = heights.max(axis=-1)
        weights = _LEGENDRE[1] * np.exp(heights - top[..., None])
        mass = weights.sum(axis=-1)
        shift = np.sum(weights * offsets, axis=-1) / mass
        spread = np.sum(weights * (offsets - shift[..., None]) ** 2, axis=-1) / mass
        level = log_normal(peak - mean, variance) - peak - gammaln(y + 1.0)
        return Posterior(peak + shift, spread, level + top + np.log(mass * half))

    def observe(self, values: Array, random: np.random.Generator) -> Array:
        rate = np.exp(values) if self.parameters.link == "log" else np.maximum(values, 0.0)
        return np.asarray(random.poisson(rate), dtype=float)


class MagnitudeChannel(LikelihoodChannel):
    """Magnitudes without their signs or phases: the likelihood of phase retrieval.

    ::

        observations = |values + noise|,    noise ~ N(0, noise_variance)

    The noise is real or circular complex, as the values are. Its port `values` receives a
    `Gaussian` and sends the likelihood, in closed form.

    Parameters
    ----------
    observations : array_like, shape (sample,) or (component, sample)
        Not negative. NaN is missing.
    noise_variance : array_like, optional
        One value, or one for each signal. It is not learned. Unless given, the magnitudes are
        taken to be exact, to a millionth of their size.

    References
    ----------
    Schniter and Rangan, "Compressive phase retrieval via generalized approximate message
    passing", IEEE Trans. Signal Process. 63(4), 2015.
    """

    class Parameters(Subgraph.Parameters):
        noise_variance: Positive | None = None

    @lists_parameters
    def __init__(
        self,
        observations: ArrayLike,
        *,
        noise_variance: ArrayLike | None = None,
        **parameters: Any,
    ) -> None:
        super().__init__(as_matrix("observations", observations), **parameters)
        if (self.observations < 0.0).any():
            raise ConfigError("observations holds a negative magnitude; clip it to zero")
        if self.parameters.noise_variance is None:
            exact = 1e-12 * (np.mean(self.observations**2) or 1.0)
            self.parameters = self.parameters.replace(noise_variance=exact)

    def log_likelihood(self, observations: Array, values: Array) -> Array:
        noise = self._noise.reshape(-1, *[1] * (np.ndim(values) - 1))
        return self._folded(observations, values, noise)[0]

    def moments(self, mean: Array, variance: Array) -> Posterior:
        """Given the lost phase, this is a Gaussian channel. Average over that phase."""
        mean, y = np.asarray(mean, complex if self.is_complex else None), self.observations
        evidence, alignment = self._folded(y, mean, variance + self._noise)
        gain = variance / (variance + self._noise)
        return Posterior(
            (1.0 - gain) * mean + gain * y * alignment * np.sign(mean),
            gain * self._noise + (gain * y) ** 2 * np.maximum(1.0 - alignment**2, 0.0),
            evidence,
        )

    def observe(self, values: Array, random: np.random.Generator) -> Array:
        noise = white_noise(values.shape, random, self.is_complex)
        return np.asarray(np.abs(values + np.sqrt(self._noise) * noise))

    @property
    def _noise(self) -> Array:
        return per_component("noise_variance", self.parameters.noise_variance, len(self.observed))

    @staticmethod
    def _folded(y: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        """log p(y) for y = |N(mean, variance)|, and the mean cosine of the phase's error."""
        size = np.abs(mean)
        ratio = y * size / variance
        if not np.iscomplexobj(mean):
            return log_normal(y - size, variance) + np.log1p(np.exp(-2.0 * ratio)), np.tanh(ratio)
        scale = np.log(2.0 * np.maximum(y, 1e-150) * i0e(2.0 * ratio) / variance)
        return scale - square(y - size) / variance, i1e(2.0 * ratio) / i0e(2.0 * ratio)
