"""Messages: immutable distributions over whole arrays of variables, one factor for each entry.

Built-in subgraphs lay arrays out as (component, sample). Each component has its own parameters,
so a parameter is a scalar or a (component, 1) column, and learning sums over the last axis.
"""

from collections.abc import Collection, Iterator
from typing import Any, Self

import numpy as np
from pydantic import model_validator
from scipy.special import expit

from turbograph.density import Density
from turbograph.density import Posterior as Posterior
from turbograph.display import Displayed, show, text_view
from turbograph.fitting import raise_evidence
from turbograph.parameters import Array, Parameters, Values
from turbograph.quadrature import posterior_by_quadrature

FLAT_VARIANCE = 1e30
"""The variance of a Gaussian message that says nothing."""


class _Unquoted(str):
    __repr__ = str.__str__


class Message(Displayed, Parameters):
    """The base of all messages. Its fields are arrays, or other messages."""

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The shape of the variables, or None if the message broadcasts to any."""
        return None

    @classmethod
    def flat(cls, shape: tuple[int, ...]) -> Self:
        """The message that says nothing."""
        raise NotImplementedError(f"{cls.__name__} has no flat message")

    def arrays(self) -> Iterator[tuple[str, Array]]:
        """Every array in the message, by its dotted name."""
        for name, value in self:
            if isinstance(value, Message):
                yield from ((f"{name}.{inner}", array) for inner, array in value.arrays())
            elif isinstance(value, np.ndarray):
                yield name, value

    def fault(self) -> str | None:
        """What is wrong with the numbers, if anything."""
        for name, array in self.arrays():
            if not np.isfinite(array).all():
                return f"a non-finite {name}"
        return None

    def damped(self, previous: Self, step: float) -> Self:
        """Go only the fraction `step` of the way from `previous` to this message."""
        fields: dict[str, Any] = {}
        for name, value in self:
            before = getattr(previous, name)
            if isinstance(value, np.ndarray):
                fields[name] = step * value + (1.0 - step) * before
            elif isinstance(value, Message) and type(before) is type(value):
                fields[name] = value.damped(before, step)
        return self.model_validate({**dict(self), **fields})

    def change(self, previous: Self) -> float:
        """How far this message has moved from `previous`, relative to its size."""
        before = dict(previous.arrays())
        changes = (_relative(array, before.get(name, 0.0)) for name, array in self.arrays())
        return max(changes, default=0.0)

    def log_overlap(self, other: "Message") -> float | None:
        """The log of the integral of this message times another. None if it cannot tell."""
        return None

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        for name, value in self:
            is_array = isinstance(value, np.ndarray)
            yield name, _Unquoted(show(text_view, value)) if is_array else value


def fault_in(message: object, wanted: type[Message], shape: tuple[int, ...]) -> str | None:
    """What is wrong with a message for a port of this type and shape, if anything."""
    if not isinstance(message, wanted):
        given = "nothing" if message is None else type(message).__name__
        return f"{given} in place of {wanted.__name__}"
    if message.shape not in (None, shape):
        return f"shape {message.shape} in place of {shape}"
    return message.fault()


def _relative(now: Array, before: Array | float) -> float:
    size = max(np.mean(np.square(now)), np.mean(np.square(before)))
    return float(np.sqrt(np.mean(np.square(now - before)) / size)) if size else 0.0


class Prior(Message, Density):
    """A separable distribution over real variables, as a solver receives it.

    A subclass declares its parameters as fields, and gives `support` and `log_density`. Closed
    forms for `posterior` and `learn` are optional.
    """

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        """Combine the prior with the Gaussian likelihood N(x; mean, variance)."""
        return Posterior(*posterior_by_quadrature(self, mean, variance))

    def log_overlap(self, other: Message) -> float | None:
        if not isinstance(other, Gaussian):
            return None
        return float(self.posterior(other.mean, other.variance).log_evidence.sum())

    def learn(self, mean: Array, variance: Array, weights: Array | None = None) -> Self:
        """One step, such as EM's, that does not lower any component's sum(weights * log_evidence).

        Unless overridden, this moves every Real, Positive and Probability field numerically.
        """
        return raise_evidence(self, (), mean, variance, weights)

    def learn_except(
        self, held: Collection[str], mean: Array, variance: Array, weights: Array | None = None
    ) -> Self:
        """`learn`, with some fields fixed. A closed form assumes that all move, so is not used."""
        if not held:
            return self.learn(mean, variance, weights)
        return raise_evidence(self, held, mean, variance, weights)


class Gaussian(Prior):
    """Independent normal distributions. A variance of zero is a known value."""

    mean: Values = 0.0
    variance: Values = 1.0

    @model_validator(mode="after")
    def _share_one_shape(self) -> Self:
        if self.mean.shape != self.variance.shape:
            shape = np.broadcast_shapes(self.mean.shape, self.variance.shape)
            for name, array in self:
                self.__dict__[name] = np.broadcast_to(array, shape)
        return self

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.mean.shape)

    @classmethod
    def flat(cls, shape: tuple[int, ...]) -> Self:
        return cls(mean=np.zeros(shape), variance=np.full(shape, FLAT_VARIANCE))

    def fault(self) -> str | None:
        return super().fault() or ("a negative variance" if (self.variance < 0).any() else None)

    def damped(self, previous: Self, step: float) -> Self:
        # Averaging with a flat message's variance would silence this one for many iterations.
        weight = np.where(previous.variance < FLAT_VARIANCE, step, 1.0)
        return type(self)(
            mean=weight * self.mean + (1.0 - weight) * previous.mean,
            variance=weight * self.variance + (1.0 - weight) * previous.variance,
        )

    def change(self, previous: Self) -> float:
        # The deviation counts too, or a variance that is still being learned would look settled.
        size = np.mean(np.square(self.mean) + self.variance) + 1e-300
        widening = np.mean(np.square(np.sqrt(self.variance) - np.sqrt(previous.variance)))
        return max(_relative(self.mean, previous.mean), min(float(np.sqrt(widening / size)), 1.0))

    def log_density(self, x: Array) -> Array:
        return _log_normal(x - self.mean, self.variance)

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        total = self.variance + variance
        return Posterior(
            (self.mean * variance + mean * self.variance) / total,
            self.variance * variance / total,
            _log_normal(mean - self.mean, total),
        )

    def learn(self, mean: Array, variance: Array, weights: Array | None = None) -> Self:
        return self.learn_except((), mean, variance, weights)

    def learn_except(
        self, held: Collection[str], mean: Array, variance: Array, weights: Array | None = None
    ) -> Self:
        belief = self.posterior(mean, variance)
        centre = self.mean if "mean" in held else sample_mean(belief.mean, weights)
        spread = sample_mean((belief.mean - centre) ** 2 + belief.variance, weights)
        return type(self)(mean=centre, variance=self.variance if "variance" in held else spread)

    def __mul__(self, other: "Gaussian") -> "Gaussian":
        """The belief that two messages about the same variables give."""
        mean, variance, _ = self.posterior(other.mean, other.variance)
        return Gaussian(mean=mean, variance=variance)


def sample_mean(values: Array, weights: Array | None = None) -> Array:
    """Each component's weighted mean, as a column. Weights that are all zero count equally."""
    weights = np.broadcast_to(1.0 if weights is None else weights + 1e-100, values.shape)
    return np.asarray(np.average(values, axis=-1, weights=weights, keepdims=True))


def _log_normal(deviation: Array, variance: Array) -> Array:
    return np.asarray(-0.5 * (deviation**2 / variance + np.log(2.0 * np.pi * variance)))


def softplus(x: Array) -> Array:
    """log(1 + exp(x)), several times faster than `logaddexp`."""
    return np.asarray(np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x))))


class Bernoulli(Message):
    """Independent binary variables, as log(P(on) / P(off))."""

    log_odds: Values = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.log_odds.shape)

    @property
    def probability(self) -> Array:
        return np.asarray(expit(self.log_odds))

    @classmethod
    def flat(cls, shape: tuple[int, ...]) -> Self:
        return cls(log_odds=np.zeros(shape))

    def change(self, previous: Self) -> float:
        return _relative(self.probability, previous.probability)

    def log_overlap(self, other: Message) -> float | None:
        if not isinstance(other, Bernoulli):
            return None
        mine, theirs = self.log_odds, other.log_odds
        return float(np.sum(softplus(mine + theirs) - softplus(mine) - softplus(theirs)))

    def __mul__(self, other: "Bernoulli") -> "Bernoulli":
        """The belief that two messages about the same variables give."""
        return Bernoulli(log_odds=self.log_odds + other.log_odds)
