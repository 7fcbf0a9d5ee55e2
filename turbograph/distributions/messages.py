"""Messages: immutable distributions over whole arrays of variables, one factor for each entry.

Built-in subgraphs lay arrays out as (component, sample). Each component has its own parameters,
so a parameter is a scalar or a (component, 1) column, and learning sums over the last axis.
"""

from collections.abc import Collection, Iterator
from typing import Annotated, Any, ClassVar, Self, TypeGuard, TypeVar

import numpy as np
from pydantic import AfterValidator, model_validator
from scipy.special import entr, expit

from turbograph.compilation.compiled import read_only
from turbograph.distributions.density import FLAT_VARIANCE as FLAT_VARIANCE
from turbograph.distributions.density import Density, limited, refuse_complex, usable
from turbograph.distributions.density import Posterior as Posterior
from turbograph.distributions.drawing import draw_by_density, draw_by_posterior
from turbograph.distributions.fitting import raise_evidence
from turbograph.distributions.numbers import log_normal, square, white_noise
from turbograph.distributions.plane import posterior_on_plane
from turbograph.distributions.quadrature import posterior_by_quadrature
from turbograph.foundation.display import Displayed, show, text_view
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.overrides import divert, follows, newer, redefines, retire
from turbograph.foundation.parameters import (
    Array,
    ComplexValues,
    Interval,
    Parameters,
    Values,
    frozen,
)
from turbograph.kernels.mixture import add_softplus

CERTAIN_ODDS = 800.0
"""The log-odds of certainty: beyond them, the other outcome's probability rounds to zero."""
_NEARLY_CERTAIN = 1e-24
_LEAST_SHARE = 1e-3
"""Of a divisor's precision: the least that a quotient has."""
_DENSITY = ("log_density", "support")
_MODEL = (*_DENSITY, "posterior")
"""What defines a prior."""


def _finite(values: Array, limit: float) -> Array:
    """With infinities at the limit that stands for them, so that all arithmetic on them works."""
    infinite = np.isinf(values)
    return np.where(infinite, np.copysign(limit, values), values) if infinite.any() else values


Variances = Annotated[Values, AfterValidator(lambda x: frozen(_finite(x, FLAT_VARIANCE)))]
LogOdds = Annotated[Values, AfterValidator(lambda x: frozen(_finite(x, CERTAIN_ODDS)))]


class _Unquoted(str):
    __repr__ = str.__str__


class Message(Displayed, Parameters):
    """The base of all messages: immutable distributions over a whole array of variables.

    A subclass declares its fields, which are arrays or other messages. Damping and the test for
    convergence then work on them with no further code. It defines ``__mul__`` for beliefs, `flat`
    for first messages, `log_overlap` for the evidence, and `quality`, `made_up` and `picture` for
    the tools in `turbograph.teaching`.

    See Also
    --------
    Gaussian, Bernoulli, Categorical, Prior
    """

    quality_unit: ClassVar[str] = "quality"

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
        changes = (relative_change(array, before.get(name, 0.0)) for name, array in self.arrays())
        return max(changes, default=0.0)

    def __mul__(self, other: Any) -> Any:
        """The belief that two messages about the same variables give. A new type declares it."""
        return NotImplemented

    def quality(self, truth: Array | None = None) -> float:
        """How much this says, in `quality_unit`: by its own account, or against `truth`."""
        raise ConfigError(f"a {type(self).__name__} has no measure of quality; define quality")

    @classmethod
    def made_up(cls, truth: Array, quality: float, random: np.random.Generator) -> Self:
        """An honest message of that quality about `truth`, with errors drawn afresh."""
        raise ConfigError(f"a {cls.__name__} cannot be made up; define made_up")

    def picture(self) -> Array | None:
        """A (component, sample) array by which to draw the message, if it has one."""
        return None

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
    # A subclass of Gaussian that is some other prior broadcasts, as priors do.
    exempt = wanted is Prior and isinstance(message, Gaussian) and not is_gaussian(message)
    if message.shape not in (None, shape) and not exempt:
        return f"shape {message.shape} in place of {shape}"
    return message.fault()


def product(one: Message, other: Message) -> Any:
    """The belief that two messages give, by its moments if it is real. None if they cannot tell."""
    for first, second in ((one, other), (other, one)):
        if (found := first.__mul__(second)) is not NotImplemented:
            return found
    return None


def relative_change(now: Array, before: Array | float) -> float:
    size = max(np.mean(square(now)), np.mean(square(before)))
    return float(np.sqrt(np.mean(square(now - before)) / size)) if size else 0.0


class Prior(Message, Density):
    """The base of distributions under which real or complex variables are independent.

    A solver asks a prior for one thing, the `posterior` under a Gaussian message::

        Z = integral of p(x) N(x; mean, variance)
        the mean and the variance of p(x) N(x; mean, variance) / Z

    A subclass declares its parameters as fields, and gives `log_density`, up to a constant, and its
    ``support``, as (lower, upper). Fields of type `Real`, `Positive` or `Probability` are learned,
    for each component. Quadrature then gives `posterior`, `learn` and `sample`, and a closed form
    may override any of them. ``prior * gaussian`` is the Gaussian with the posterior's moments.

    Examples
    --------
    >>> from turbograph import Positive
    >>> class Exponential(Prior):
    ...     support = (0.0, np.inf)
    ...     rate: Positive = 1.0
    ...
    ...     def log_density(self, x):
    ...         return -self.rate * x
    >>> print((Exponential(rate=2.0) * Gaussian.flat((1, 1))).mean.round(3))
    [[0.5]]
    """

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        learns_anew = newer(cls, ["learn"], "learn_except")
        if cls.log_density is not Prior.log_density:
            retire(cls, "posterior", _DENSITY)
        for shortcut in ("learn", "learn_except", "sample"):
            retire(cls, shortcut, _MODEL)
        if learns_anew and cls.learn_except is not Prior.learn_except:
            divert(cls, "learn_except", "learn", _learn_unless_held)

    @property
    def is_complex(self) -> bool:
        """Whether its variables are complex."""
        return False

    @follows()
    def posterior(self, mean: Array, variance: Array) -> Posterior:
        """Combine the prior with the Gaussian message N(x; mean, variance).

        Parameters
        ----------
        mean, variance : ndarray
            Usually (component, sample). They broadcast with each other and with the parameters.

        Returns
        -------
        Posterior
            The mean, the variance and the log-evidence of each entry.
        """
        if self.is_complex:
            return posterior_on_plane(self, mean, limited(variance))
        return Posterior(*posterior_by_quadrature(self, mean, usable(mean, variance)))

    def __mul__(self, other: Any) -> Any:
        """The Gaussian with the moments of this prior times a Gaussian message."""
        if not is_gaussian(other):
            return NotImplemented
        return gaussian(*self.posterior(other.mean, other.variance)[:2])

    def log_overlap(self, other: Message) -> float | None:
        if not is_gaussian(other):
            return None
        return float(self.posterior(other.mean, other.variance).log_evidence.sum())

    @follows()
    def learn(self, mean: Array, variance: Array, weights: Array | None = None) -> Self:
        """One step, such as EM's, that lowers no component's weighted sum of log-evidence.

        Unless overridden, this moves every `Real`, `Positive` and `Probability` field numerically.

        Parameters
        ----------
        mean, variance : ndarray, shape (component, sample)
            The Gaussian message that the prior hears.
        weights : ndarray, shape (component, sample), optional
            How much each entry counts.

        Returns
        -------
        Prior
            A new one, of this class.
        """
        return raise_evidence(self, (), mean, variance, weights)

    @follows()
    def learn_except(
        self, held: Collection[str], mean: Array, variance: Array, weights: Array | None = None
    ) -> Self:
        """`learn`, with some fields fixed. A closed form assumes that all move, so is not used."""
        if not held:
            return self.learn(mean, variance, weights)
        return raise_evidence(self, held, mean, variance, weights)

    @follows()
    def sample(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        """Draw an array of variables.

        Unless overridden, this inverts the integral of `log_density` numerically. A prior that is
        known only by its `posterior` is sampled through that, slowly, and to about a per cent.

        Parameters
        ----------
        shape : tuple of int
            Such as (component, sample). The parameters must broadcast to it.
        random : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        ndarray
            Of that shape.
        """
        by_density = type(self).posterior is Prior.posterior or (
            type(self).log_density is not Prior.log_density
            and not newer(type(self), ["posterior"], "log_density")
        )
        draw = draw_by_density if by_density and not self.is_complex else draw_by_posterior
        return draw(self, np.empty(shape, bool).shape, random)


def _learn_unless_held(
    learn: Any, learn_except: Any, prior: Prior, held: Collection[str], *data: Any, **named: Any
) -> Any:
    return learn_except(prior, held, *data, **named) if held else learn(prior, *data, **named)


SomePrior = TypeVar("SomePrior", bound=Prior)


def is_plain(message: object, kind: type[SomePrior]) -> TypeGuard[SomePrior]:
    """`isinstance`, for code that reads a prior's fields in place of calling its `posterior`.

    It is false for a subclass that redefines the distribution.
    """
    return isinstance(message, kind) and not redefines(type(message), kind, *_MODEL)


def is_gaussian(message: object) -> TypeGuard["Gaussian"]:
    """Whether the fields `mean` and `variance` say all that there is to say of a message."""
    return is_plain(message, Gaussian)


class Gaussian(Prior):
    """Independent real normals, as a message or as a prior.

    ::

        p(x) = exp(-(x - mean)**2 / (2 variance)) / sqrt(2 pi variance)

    Two multiply to a belief, in which their precisions add, and ``/`` takes one out again.

    Parameters
    ----------
    mean, variance : array_like
        They are broadcast to one shape, which for a message is its port's. A variance of zero is a
        known value. An infinite one says nothing, and is kept as 1e30. As a prior, it learns both.

    Examples
    --------
    >>> belief = Gaussian(mean=0.0, variance=1.0) * Gaussian(mean=2.0, variance=1.0)
    >>> print(belief.mean, belief.variance)
    1.0 0.5
    >>> print((belief / Gaussian(mean=0.0, variance=1.0)).mean)
    2.0
    """

    quality_unit: ClassVar[str] = "precision (dB)"

    mean: Annotated[Values, Interval()] = 0.0
    variance: Annotated[Variances, Interval(0.0)] = 1.0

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
        return self.replace(
            mean=weight * self.mean + (1.0 - weight) * previous.mean,
            variance=weight * self.variance + (1.0 - weight) * previous.variance,
        )

    def change(self, previous: Self) -> float:
        # The deviation counts too, or a variance that is still being learned would look settled.
        size = np.mean(square(self.mean) + self.variance) + 1e-300
        widening = np.mean(np.square(np.sqrt(self.variance) - np.sqrt(previous.variance)))
        return max(
            relative_change(self.mean, previous.mean), min(float(np.sqrt(widening / size)), 1.0)
        )

    def log_density(self, x: Array) -> Array:
        return log_normal(x - self.mean, self.variance)

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        # A flat message is neither real nor complex.
        if np.iscomplexobj(mean) and not self.is_complex and np.any(self.variance < FLAT_VARIANCE):
            refuse_complex(mean)
        variance = _finite(variance, FLAT_VARIANCE)
        total = self.variance + variance
        if not np.all(total):
            # Of two certainties this one stands, with a density that is huge if they agree.
            variance = np.where(total == 0.0, _NEARLY_CERTAIN**4, variance)
            total = self.variance + variance
        return Posterior(
            (self.mean * variance + mean * self.variance) / total,
            self.variance * variance / total,
            log_normal(mean - self.mean, total),
        )

    def learn(self, mean: Array, variance: Array, weights: Array | None = None) -> Self:
        return self.learn_except((), mean, variance, weights)

    def learn_except(
        self, held: Collection[str], mean: Array, variance: Array, weights: Array | None = None
    ) -> Self:
        belief = self.posterior(mean, variance)
        centre = self.mean if "mean" in held else sample_mean(belief.mean, weights)
        spread = sample_mean(square(belief.mean - centre) + belief.variance, weights)
        return self.replace(mean=centre, variance=self.variance if "variance" in held else spread)

    def __truediv__(self, other: "Gaussian") -> "Gaussian":
        """The message that, times `other`, gives this belief.

        Where this is no narrower than `other` there is none. Then the answer is a very wide one,
        which still gives the right mean.
        """
        if not isinstance(other, Gaussian):
            return NotImplemented
        certain = self.variance == 0.0
        variance = np.where(certain, 1.0, self.variance)
        theirs = np.maximum(other.variance, _NEARLY_CERTAIN * variance)
        precision = np.maximum(1.0 / variance - 1.0 / theirs, _LEAST_SHARE / theirs)
        mean = self.mean + np.where(certain, 0.0, (self.mean - other.mean) / (theirs * precision))
        return gaussian(mean, np.where(certain, 0.0, 1.0 / precision))

    def quality(self, truth: Array | None = None) -> float:
        """The inverse of the mean squared error. NaN if the message is flat or exact."""
        errors = self.variance if truth is None else square(self.mean - truth)
        errors = errors[self.variance < FLAT_VARIANCE]
        return float(-10.0 * np.log10(errors.mean())) if errors.any() else np.nan

    @classmethod
    def made_up(cls, truth: Array, quality: float, random: np.random.Generator) -> Self:
        deviation = 10.0 ** (-quality / 20.0)
        noise = white_noise(truth.shape, random, issubclass(cls, ComplexGaussian))
        return cls(mean=truth + deviation * noise, variance=deviation**2)

    def sample(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        noise = white_noise(shape, random, self.is_complex)
        return np.asarray(self.mean + np.sqrt(self.variance) * noise)

    def picture(self) -> Array:
        return np.where(self.variance < FLAT_VARIANCE, self.mean, np.nan)


class ComplexGaussian(Gaussian):
    """Independent circular complex normals, as a message or as a prior.

    ::

        p(x) = exp(-|x - mean|**2 / variance) / (pi variance)

    Parameters
    ----------
    mean : array_like of complex
        A config writes one as text, such as ``"1-2j"``.
    variance : array_like
        E|x - mean|**2, so that the real and the imaginary part each have half of it.

    Notes
    -----
    A subclass may override `log_density` with any smooth density that has one peak. Its `support`
    bounds the real and the imaginary part alike.

    Examples
    --------
    >>> belief = ComplexGaussian(mean=0, variance=1) * ComplexGaussian(mean=2j, variance=1)
    >>> print(belief.mean, belief.variance)
    1j 0.5
    """

    mean: ComplexValues = 0.0

    @property
    def is_complex(self) -> bool:
        return True

    def picture(self) -> Array:
        """A row for each component's real part, and then one for each imaginary part."""
        known = self.variance < FLAT_VARIANCE
        return np.vstack([np.where(known, x, np.nan) for x in (self.mean.real, self.mean.imag)])


def gaussian(mean: Any, variance: Array | float) -> Gaussian:
    """A `Gaussian`, or a `ComplexGaussian` if the mean is complex."""
    return (ComplexGaussian if np.iscomplexobj(mean) else Gaussian)(mean=mean, variance=variance)


def sample_mean(values: Array, weights: Array | None = None) -> Array:
    """Each component's weighted mean, as a column. Weights that are all zero count equally."""
    weights = np.broadcast_to(1.0 if weights is None else weights + 1e-100, values.shape)
    return np.asarray(np.average(values, axis=-1, weights=weights, keepdims=True))


def softplus_sum(x: Array) -> float:
    """The sum of log(1 + exp(x))."""
    return float(add_softplus(read_only(x).reshape(-1)))


class Bernoulli(Message):
    """A message about independent binary variables.

    ::

        log_odds = log(P(on) / P(off))

    Two multiply to a belief, in which their log-odds add, and ``/`` takes one out again.

    Parameters
    ----------
    log_odds : array_like, shape (component, sample)
        Zero says nothing. Infinity is certainty, and is kept as 800.

    Examples
    --------
    >>> three_to_one = Bernoulli(log_odds=np.log(3))
    >>> print((three_to_one * three_to_one).probability.round(3))
    0.9
    """

    quality_unit: ClassVar[str] = "certainty (bits)"

    log_odds: LogOdds = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.log_odds.shape)

    @property
    def probability(self) -> Array:
        """That each variable is on."""
        return np.asarray(expit(self.log_odds))

    @classmethod
    def flat(cls, shape: tuple[int, ...]) -> Self:
        return cls(log_odds=np.zeros(shape))

    def change(self, previous: Self) -> float:
        return relative_change(self.probability, previous.probability)

    def log_overlap(self, other: Message) -> float | None:
        if not isinstance(other, Bernoulli):
            return None
        mine, theirs = np.broadcast_arrays(self.log_odds, other.log_odds)
        return softplus_sum(mine + theirs) - softplus_sum(mine) - softplus_sum(theirs)

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Bernoulli):
            return NotImplemented
        return Bernoulli(log_odds=self.log_odds + other.log_odds)

    def __truediv__(self, other: "Bernoulli") -> "Bernoulli":
        """The message that, times `other`, gives this belief."""
        if not isinstance(other, Bernoulli):
            return NotImplemented
        return Bernoulli(log_odds=self.log_odds - other.log_odds)

    def quality(self, truth: Array | None = None) -> float:
        """The information about each variable."""
        if truth is None:
            surprise = entr(self.probability) + entr(1.0 - self.probability)
        else:
            surprise = np.logaddexp(0.0, np.where(truth, -self.log_odds, self.log_odds))
        return float(1.0 - surprise.mean() / np.log(2.0))

    @classmethod
    def made_up(cls, truth: Array, quality: float, random: np.random.Generator) -> Self:
        """Log-odds are honest if they are N(+-s**2 / 2, s**2), as through a Gaussian channel."""
        spreads = np.linspace(0.0, 14.0, 281)
        nodes, weights = np.polynomial.hermite_e.hermegauss(60)
        surprise = np.logaddexp(0.0, spreads[:, None] * (nodes - spreads[:, None] / 2.0)) @ weights
        spread = np.interp(quality, 1.0 - surprise / (weights.sum() * np.log(2.0)), spreads)
        return cls(log_odds=spread * (spread * (truth - 0.5) + random.standard_normal(truth.shape)))

    def picture(self) -> Array:
        return self.probability
