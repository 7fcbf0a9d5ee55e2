"""Smoothness along an axis."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from turbograph.compilation.compiled import read_only
from turbograph.core.subgraph import Messages, Port, Subgraph, per_component
from turbograph.distributions.messages import Gaussian
from turbograph.foundation.complaints import COMPLEX
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array, Positive, Probability, Real
from turbograph.foundation.signatures import lists_parameters
from turbograph.kernels.chain import smooth

_INNOVATION_RANGE = (0.001, 0.99)
_FIRST_INNOVATION_RANGE = (0.015, 0.5)
_LEAST_VARIANCE = 1e-24


class GaussMarkovChain(Subgraph):
    """A stationary first-order Gauss-Markov chain for each component. Inference is exact.

    ::

        x[t] = mean + (1 - innovation) (x[t - 1] - mean) + noise[t]
        noise[t] ~ N(0, innovation (2 - innovation) variance)

    So every x[t] has that `mean` and `variance`. The port `values`, (component, sample), receives
    and sends a real `Gaussian`.

    Parameters
    ----------
    positions : array_like, shape (sample,), optional
        The place of each sample along the chain, rising. Across a gap of k whole steps the
        correlation is ``(1 - innovation)**k``.
    first_innovation : float, optional
        Where `innovation` starts if it is not given, clipped to lie between 0.015 and 0.5.
    mean, variance, innovation : array_like, optional
        One value, or one for each component. They are learned, and unless given start from the
        first message. The innovation lies between 0, which is constant, and 1, which is white.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components.

    References
    ----------
    Vila, Schniter and Meola, "Hyperspectral unmixing via turbo bilinear approximate message
    passing", IEEE Trans. Comput. Imaging 1(3), 2015.

    Examples
    --------
    >>> chain = GaussMarkovChain(mean=0.0, variance=1.0, innovation=0.5)
    >>> heard = Gaussian(mean=[[8.0, 0.0, 0.0]], variance=[[1e-9, np.inf, np.inf]])
    >>> print(chain.infer({"values": heard})["values"].mean[0, 1:].round(3))
    [4. 2.]
    """

    ports = (Port("values", receives=Gaussian, sends=Gaussian),)

    class Parameters(Subgraph.Parameters):
        mean: Real | None = None
        variance: Positive | None = None
        innovation: Probability | None = None

    @lists_parameters
    def __init__(
        self,
        positions: ArrayLike | None = None,
        first_innovation: float | None = None,
        *,
        mean: ArrayLike | None = None,
        variance: ArrayLike | None = None,
        innovation: ArrayLike | None = None,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        self._first_innovation = first_innovation
        self._steps = None
        if positions is not None:
            if np.iscomplexobj(positions):
                raise ConfigError(f"positions {COMPLEX}")
            steps = np.diff(np.asarray(positions, dtype=float))
            if steps.ndim != 1 or not (steps > 0).all():
                raise ConfigError("the chain's positions must be one increasing list; sort them")
            self._steps = np.maximum(np.rint(steps), 1.0)
            self.sizes["sample"] = len(steps) + 1

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        return {"values": self._smooth(incoming["values"])[0]}

    def log_partition(self, incoming: Messages) -> float | None:
        return self._smooth(incoming["values"])[2].log_overlap(incoming["values"])

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        """Maximise the expected log-density: search for the innovation; the rest has a formula."""
        seen: Gaussian = incoming["values"]
        extrinsic, covariance, _ = self._smooth(seen)
        belief = extrinsic * seen
        mean, variance, innovation = self._columns(seen)
        gaps, group = np.unique(self._gaps(seen), return_inverse=True)
        x = belief.mean - mean
        square = x**2 + belief.variance
        before, square_before = np.roll(x, 1, axis=1), np.roll(square, 1, axis=1)
        terms = [np.ones_like(x), x, before, square, square_before, x * before + covariance]
        sums = (np.array(terms) @ np.eye(len(gaps))[group])[:, :, None, :]

        def fit(innovations: Array) -> tuple[Array, Array, Array]:
            count, now, past, now_now, past_past, now_past = sums
            rho = (1.0 - innovations[..., None]) ** gaps
            weight = 1.0 / (1.0 - rho**2)
            pull = (weight * (1.0 - rho) * (now - rho * past)).sum(axis=-1)
            stiffness = (weight * (1.0 - rho) ** 2 * count).sum(axis=-1)
            shift = 0.0 * pull if "mean" in self.hold else pull / stiffness
            scatter = (weight * (now_now - 2.0 * rho * now_past + rho**2 * past_past)).sum(axis=-1)
            scatter = np.maximum((scatter - shift * pull) / x.shape[1], _LEAST_VARIANCE)
            spread = variance + 0.0 * pull if "variance" in self.hold else scatter
            score = (count * np.log(weight)).sum(axis=-1)
            return score - x.shape[1] * (np.log(spread) + scatter / spread), shift, spread

        if "innovation" not in self.hold:
            for reach in (7.0, 0.35, 0.0175):
                factors = np.exp(np.linspace(-reach, reach, 41))
                trials = np.clip(innovation * factors, *_INNOVATION_RANGE)
                best = fit(trials)[0].argmax(axis=1, keepdims=True)
                innovation = np.take_along_axis(trials, best, axis=1)
        _, shift, variance = fit(innovation)
        return {"mean": mean + shift, "variance": variance, "innovation": innovation}

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        if missing := [name for name, value in self.parameters if value is None]:
            raise ConfigError(f"to sample a GaussMarkovChain, give its {' and '.join(missing)}")
        flat = Gaussian.flat(self.shape("values"))
        mean, variance, innovation = self._columns(flat)
        rho = (1.0 - innovation) ** self._gaps(flat)
        x = np.sqrt(variance * (1.0 - rho**2)) * random.standard_normal(flat.shape)
        for m in range(1, x.shape[1]):
            x[:, m] += rho[:, m] * x[:, m - 1]
        return {"values": mean + x}

    def _gaps(self, seen: Gaussian) -> Array:
        """The steps to each sample from the one before. The first has an infinite gap."""
        steps = np.ones(seen.shape[1] - 1) if self._steps is None else self._steps
        return np.concatenate([[np.inf], steps])

    def _smooth(self, seen: Gaussian) -> tuple[Gaussian, Array, Gaussian]:
        """The extrinsic message, the covariance of neighbours, and the forward predictions."""
        mean, variance, innovation = self._columns(seen)
        rho = (1.0 - innovation) ** self._gaps(seen)
        out = np.empty((5, *seen.shape))
        q, vq = read_only(seen.mean - mean), read_only(seen.variance)
        smooth(q, vq, read_only(rho), read_only(variance[:, 0]), out)
        predicted = Gaussian(mean=out[3] + mean, variance=out[4])
        return Gaussian(mean=out[0] + mean, variance=out[1]), out[2], predicted

    def _columns(self, seen: Gaussian) -> list[Array]:
        if any(value is None for _, value in self.parameters):
            guess = self._guess(seen)
            missing = {name: guess[name] for name, value in self.parameters if value is None}
            self.parameters = self.parameters.replace(**missing)
        return [per_component(name, value, seen.shape[0]) for name, value in self.parameters]

    def _guess(self, seen: Gaussian) -> dict[str, Array]:
        # Samples that nothing has been seen of have means that say nothing.
        typical = np.median(seen.variance, axis=1, keepdims=True)
        weights = 1.0 / (seen.variance + typical + _LEAST_VARIANCE)
        mean = np.average(seen.mean, axis=1, weights=weights, keepdims=True)
        x = seen.mean - mean
        variance = np.average(x**2 + seen.variance, axis=1, weights=weights, keepdims=True)
        variance = np.maximum(variance, _LEAST_VARIANCE)
        innovation = self._first_innovation
        if innovation is None:
            innovation = 1.0 - (x * np.roll(x, 1, axis=1)).mean(axis=1, keepdims=True) / variance
        first = np.clip(innovation, *_FIRST_INNOVATION_RANGE)
        return {"mean": mean, "variance": variance, "innovation": first}
