"""Validated, immutable parameters, whose values may be arrays."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import chain
from typing import Annotated, Any, Self, get_args
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator, ValidationError

Array = NDArray[np.float64]


def frozen(values: Any) -> Array:
    """Copy what the caller could still change. Read-only arrays are shared."""
    shared = isinstance(values, np.ndarray) and not values.flags.writeable
    try:
        array = np.array(values, dtype=np.float64, order="C", copy=None if shared else True)
    except (TypeError, ValueError):
        raise ValueError("must be a number or an array of numbers") from None
    array.flags.writeable = False
    return array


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


_AS_LISTS = PlainSerializer(lambda array: array.tolist(), when_used="json")
_REAL, _POSITIVE, _UNIT = Interval(), Interval(0.0), Interval(0.0, 1.0)

# A field accepts a number, a list or an array, and always holds an array: hence Any.
Values = Annotated[Any, PlainValidator(frozen), _AS_LISTS]
"""An unchecked array, for messages: the engine checks those, and can say who sent them."""
Real = Annotated[Any, PlainValidator(_REAL.check), _AS_LISTS, _REAL]
Positive = Annotated[Any, PlainValidator(_POSITIVE.check), _AS_LISTS, _POSITIVE]
Probability = Annotated[Any, PlainValidator(_UNIT.check), _AS_LISTS, _UNIT]


class Parameters(BaseModel):
    """The base of a subgraph's parameters. Unknown names are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)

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


def interval_of(model: type[Parameters], name: str) -> Interval | None:
    """The range of a Real, Positive or Probability field, optional or not. None for any other."""
    field = model.model_fields[name]
    options = (getattr(option, "__metadata__", ()) for option in get_args(field.annotation))
    return next((x for x in chain(field.metadata, *options) if isinstance(x, Interval)), None)


def within(name: str, dotted: Iterable[str]) -> frozenset[str]:
    """What follows `name` in dotted names: within("slab", ["slab.a", "rate"]) is {"a"}."""
    return frozenset(x.removeprefix(f"{name}.") for x in dotted if x.startswith(f"{name}."))


def suggest(name: str, choices: Iterable[str]) -> str:
    """The remedy for a name that is not among `choices`."""
    choices = sorted(choices)
    folded = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(normalize("NFKC", name).casefold(), folded, n=1):
        return f"did you mean {folded[close[0]]!r}?"
    return f"choose from {', '.join(choices)}" if choices else "there are none to choose from"


def describe(error: ValidationError, known: Iterable[str] = ()) -> str:
    """Pydantic's first complaint on one line. A misspelling comes first: it causes the others."""
    problem = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    place = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        return f"unknown key {place!r}; {suggest(str(problem['loc'][-1]), known)}"
    if problem["type"] == "missing" and isinstance(problem["loc"][-1], str):
        return f"the key {place!r} is missing; add it"
    reason = problem["msg"].removeprefix("Value error, ")
    return f"{place}: {reason}" if place else reason
