"""A variable that takes one of a few values."""

from typing import Self

import numpy as np
from pydantic import model_validator
from scipy.special import log_softmax, logsumexp, softmax

from turbograph.distributions.density import limited
from turbograph.distributions.messages import Posterior, Prior
from turbograph.distributions.numbers import choose, log_normal, square
from turbograph.foundation.overrides import follows, redefines
from turbograph.foundation.parameters import Array, Numbers, Positive

_RAREST = 1e-12


class Discrete(Prior):
    """A prior on a real or complex alphabet.

    ::

        p(x) = sum_k weights_k delta(x - values_k) / sum_k weights_k

    Parameters
    ----------
    values : array_like, shape (letter,)
        The alphabet, which is not learned. A real one may meet complex messages, as BPSK does.
    weights : array_like, shape (letter,) or (component, letter), optional
        Positive, and learned. They are equal unless given. As a message, a `Discrete` may have
        weights for each entry, of shape (component, sample, letter).

    Notes
    -----
    The `log_density` of a subclass multiplies the weights, and its `support` removes letters.

    Examples
    --------
    >>> bit = Discrete(values=[-1, 1])
    >>> print(bit.posterior(0.5, 1.0).mean.round(3))  # tanh(0.5)
    0.462
    """

    values: Numbers = (-1.0, 1.0)
    weights: Positive | None = None

    @model_validator(mode="after")
    def _weigh_every_value(self) -> Self:
        if self.values.ndim != 1 or not self.values.size or not np.isfinite(self.values).all():
            raise ValueError("values must be a list of finite numbers")
        if self.weights is None:
            self.__dict__["weights"] = np.broadcast_to(1.0 / len(self.values), self.values.shape)
        elif self.weights.shape[-1:] != self.values.shape:
            raise ValueError(f"weights must list one for each of the {len(self.values)} values")
        return self

    @property
    def is_complex(self) -> bool:
        return bool(np.iscomplexobj(self.values))

    def log_likelihoods(self, mean: Array, variance: Array) -> Array:
        """log N(value; mean, variance), with the alphabet along a new last axis."""
        mean, variance = np.broadcast_arrays(mean, limited(variance))
        return log_normal(self.values - mean[..., None], variance[..., None])

    @follows("log_density", "support")
    def posterior(self, mean: Array, variance: Array) -> Posterior:
        log_mass = self._log_weights() + self.log_likelihoods(mean, variance)
        share = softmax(log_mass, axis=-1)
        centre = share @ self.values
        spread = np.sum(share * square(self.values - centre[..., None]), axis=-1)
        # Even a real alphabet answers a complex message in kind.
        centre = centre.astype(np.result_type(centre, mean))
        return Posterior(centre, spread, logsumexp(log_mass, axis=-1))

    def learn(self, mean: Array, variance: Array, weights: Array | None = None) -> Self:
        share = softmax(self._log_weights() + self.log_likelihoods(mean, variance), axis=-1)
        count = np.sum(
            share * (np.asarray(1.0 if weights is None else weights) + 1e-100)[..., None], axis=-2
        )
        return self.replace(weights=np.maximum(count / count.sum(-1, keepdims=True), _RAREST))

    @follows("log_density", "support")
    def sample(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        log_weights = np.broadcast_to(self._log_weights(), (*shape, len(self.values)))
        return np.asarray(self.values[choose(log_weights, random)])

    def _log_weights(self) -> Array:
        found, (lower, upper) = np.log(np.asarray(self.weights)), self.support
        if redefines(type(self), Discrete, "log_density"):
            reweighted = self.log_density(self.values[None])
            found = found + (reweighted[0] if len(reweighted) == 1 else reweighted)
        both = np.array([self.values.real, self.values.imag][: 1 + self.is_complex])
        found = np.where(((both >= lower) & (both <= upper)).all(axis=0), found, -np.inf)
        return np.asarray(log_softmax(found[:, None] if found.ndim == 2 else found, axis=-1))
