"""Validated, immutable parameters, whose values may be arrays."""

import inspect
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Annotated, Any, ClassVar, Self, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    SerializerFunctionWrapHandler,
    ValidationError,
    model_serializer,
    model_validator,
)

from turbograph.foundation.complaints import COMPLEX, describe
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.plugins import find, name_of
from turbograph.foundation.signatures import ShownSignature

Array = NDArray[np.float64]

_CALLED = {
    *("arrays", "change", "damped", "fault", "flat", "log_overlap", "replace", "towards"),
    *("learn", "learn_except", "log_density", "posterior"),
}
"""Methods that the engine calls on a message, and that a field would hide."""


def _leniently(values: Any) -> Any:
    """A ragged list is refused later, in its own words."""
    with suppress(TypeError, ValueError):
        return np.asarray(values)
    return None


def frozen(values: Any) -> Array:
    """Copy what the caller could still change. Read-only arrays are shared."""
    shared = isinstance(values, np.ndarray) and not values.flags.writeable
    if np.iscomplexobj(values if isinstance(values, np.ndarray) else _leniently(values)):
        raise ValueError(COMPLEX)
    try:
        array = np.array(values, dtype=np.float64, order="C", copy=None if shared else True)
    except (TypeError, ValueError):
        raise ValueError("must be a number or an array of numbers") from None
    array.flags.writeable = False
    return array


def frozen_numbers(values: Any, dtype: type | None = None) -> Array:
    """`frozen`, for values that may be complex. A config writes those as text, such as "1-2j"."""
    given = _leniently(values)
    if dtype is None and (given is None or given.dtype.kind not in "cU"):
        return frozen(values)
    try:
        array = np.array(values, dtype=np.complex128, order="C")
    except (TypeError, ValueError):
        raise ValueError('must be an array of numbers, such as 2, 1-2j or "1-2j"') from None
    array.flags.writeable = False
    return array  # type: ignore[return-value]


def _as_lists(array: Array) -> Any:
    if np.iscomplexobj(array):
        array = np.vectorize(lambda z: repr(complex(z)).strip("()"), otypes=[object])(array)
    return array.tolist()


@dataclass(frozen=True)
class Interval:
    """The open interval in which a parameter lies. Numerical learning keeps within it."""

    lower: float = -np.inf
    upper: float = np.inf

    def check(self, values: Any) -> Array:
        array = frozen(values)
        if not ((array > self.lower) & (array < self.upper)).all():
            raise ValueError(f"must lie strictly between {self.lower:g} and {self.upper:g}")
        return array


_AS_LISTS = PlainSerializer(_as_lists, when_used="json")
_REAL, _POSITIVE, _UNIT = Interval(), Interval(0.0), Interval(0.0, 1.0)

# A field accepts a number, a list or an array, and always holds an array: hence Any.
Values = Annotated[Any, PlainValidator(frozen), _AS_LISTS]
"""An unchecked array, for messages: the engine checks those, and can say who sent them."""
Numbers = Annotated[Any, PlainValidator(lambda x: frozen_numbers(x)), _AS_LISTS]
"""Like `Values`, but real or complex, as they are given."""
ComplexValues = Annotated[Any, PlainValidator(lambda x: frozen_numbers(x, complex)), _AS_LISTS]
Real = Annotated[Any, PlainValidator(_REAL.check), _AS_LISTS, _REAL]
"""The type of a parameter that is an array of finite real numbers."""
Positive = Annotated[Any, PlainValidator(_POSITIVE.check), _AS_LISTS, _POSITIVE]
"""The type of a parameter that is an array of finite numbers above zero."""
Probability = Annotated[Any, PlainValidator(_UNIT.check), _AS_LISTS, _UNIT]
"""The type of a parameter that is an array of numbers strictly between 0 and 1."""


class Parameters(BaseModel):
    """The base of a subgraph's parameters: a validated, immutable pydantic model.

    A subclass declares each as a field. One of type `Real`, `Positive` or `Probability` accepts a
    number, a list or an array, and holds a read-only array. Unknown names are refused.

    Examples
    --------
    >>> class Mine(Parameters):
    ...     scale: Positive = 1.0
    >>> Mine().replace(scale=[2, 3]).scale
    array([2., 3.])
    """

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)

    is_plugin: ClassVar[bool] = False
    """Whether a config names the class, so that a field which holds one must store its name."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        for name, kind in inspect.get_annotations(cls).items():
            inherited = next(
                (vars(base)[name] for base in cls.__mro__[1:] if name in vars(base)), None
            )
            if (
                "ClassVar" not in str(kind)
                and inherited
                and (isinstance(inherited, property) or name in _CALLED)
            ):
                raise ConfigError(
                    f"{cls.__name__} cannot have a parameter named {name!r}, which the base class "
                    f"uses; rename it, for instance to {name + '_parameter'!r}"
                )
        super().__init_subclass__(**keywords)

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        cls.__signature__ = ShownSignature()  # type: ignore[assignment]

    @model_validator(mode="before")
    @classmethod
    def _find_plugins(cls, fields: Any) -> Any:
        names = _plugin_fields(cls)
        if not names or not isinstance(fields, dict):
            return fields
        return {
            name: _built(name, value) if name in names else value for name, value in fields.items()
        }

    @model_serializer(mode="wrap", when_used="json")
    def _name_plugins(self, usual: SerializerFunctionWrapHandler) -> Any:
        data = usual(self)
        return data | {
            name: _stored(getattr(self, name)) for name in _plugin_fields(type(self)) & data.keys()
        }

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return type(self)(**{**dict(self), **changes})

    def towards(self, other: Self, length: float) -> Self:
        """These parameters, moved a fraction of the way to the other's."""
        changes = dict(other)
        for name, value in self:
            goal = changes[name]
            if goal is value or type(goal) is not type(value):
                continue
            if isinstance(value, Parameters):
                changes[name] = value.towards(goal, length)
            elif isinstance(value, np.ndarray):
                with suppress(ValueError):  # A parameter that changed its shape has no halfway.
                    changes[name] = value + length * (goal - value)
        return type(self)(**changes)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(value, getattr(other, name))
            if isinstance(value, np.ndarray)
            else value == getattr(other, name)
            for name, value in self
        )


@cache
def _plugin_fields(model: type[Parameters]) -> frozenset[str]:
    def holds_plugin(kind: Any) -> bool:
        return getattr(kind, "is_plugin", False) is True or any(map(holds_plugin, get_args(kind)))

    return frozenset(
        name for name, field in model.model_fields.items() if holds_plugin(field.annotation)
    )


def _built(place: str, value: Any) -> Any:
    """With a prior for each name, or table with a `type`, in it."""
    if isinstance(value, list | tuple):
        return [_built(place, item) for item in value]
    fields = {"type": value} if isinstance(value, str) else value
    if not isinstance(fields, Mapping):
        return value
    if "type" not in fields:
        named = fields and all(isinstance(item, str | Mapping) for item in fields.values())
        return {key: _built(place, item) for key, item in fields.items()} if named else value
    try:
        plugin: Any = find(str(fields["type"]), Parameters)
        if not plugin.is_plugin:
            raise ConfigError(f"{fields['type']!r} is not a subclass of Prior; name one that is")
        prior = plugin(**{name: field for name, field in fields.items() if name != "type"})
    except ValidationError as error:
        raise ValueError(f"{place}: {describe(error, plugin.model_fields)}") from None
    except ConfigError as error:
        raise ValueError(
            f"{place}: {error}".replace("subclass of Parameters", "subclass of Prior")
        ) from None
    if fault := prior.fault():
        raise ValueError(f"{place}: {plugin.__name__} has {fault}")
    return prior


def _stored(value: Any) -> Any:
    if isinstance(value, Parameters):
        return {"type": name_of(type(value)), **value.model_dump(mode="json", exclude_none=True)}
    if isinstance(value, Mapping):
        return {key: _stored(item) for key, item in value.items()}
    return [_stored(item) for item in value] if isinstance(value, list | tuple) else value


def interval_of(model: type[Parameters], name: str) -> Interval | None:
    """The range of a Real, Positive or Probability field, optional or not. None for any other."""
    field = model.model_fields[name]
    options = (getattr(option, "__metadata__", ()) for option in get_args(field.annotation))
    return next((x for x in chain(field.metadata, *options) if isinstance(x, Interval)), None)


def within(name: str, dotted: Iterable[str]) -> frozenset[str]:
    """What follows `name` in dotted names: within("slab", ["slab.a", "rate"]) is {"a"}."""
    return frozenset(x.removeprefix(f"{name}.") for x in dotted if x.startswith(f"{name}."))
