"""No override is ignored: a subclass loses the shortcuts that would go round what it redefines.

A *shortcut* is a method that gets its answer without calling the methods that define the model, as
a closed-form `posterior` does without `log_density`. It is *stale* in a class that redefines the
model and only inherits the shortcut. The base classes of plugins call on this module whenever they
are subclassed.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar

Method = TypeVar("Method", bound=Callable[..., Any])

_running: ContextVar[tuple[tuple[object, type], ...]] = ContextVar("running", default=())
"""The plugins whose overrides are being run, each with the class that has the override."""


def follows(*names: str) -> Callable[[Method], Method]:
    """Mark a method that honours overrides of these names, or with no names, any override."""

    def mark(method: Any) -> Any:
        method.follows = frozenset(names)
        return method

    return mark


def newer(cls: type, names: Iterable[str], than: str) -> set[str]:
    """Those of `names` that the class redefines after it last defined `than`."""
    return {name for name in names if _depth(cls, name) < _depth(cls, than)}


def redefines(cls: type, base: type, *names: str) -> bool:
    """Whether `cls` has its own version of any of these attributes of `base`."""
    return cls is not base and any(getattr(cls, x) is not getattr(base, x) for x in names)


def retire(cls: type, shortcut: str, model: Iterable[str]) -> None:
    """If `shortcut` is stale, put in its place the nearest version that `follows` the overrides."""
    if not (changed := newer(cls, model, shortcut)):
        return
    for method in (vars(base)[shortcut] for base in cls.__mro__ if shortcut in vars(base)):
        followed = getattr(method, "follows", None)
        if followed is not None and (not followed or changed <= followed):
            if method is not getattr(cls, shortcut):
                setattr(cls, shortcut, method)
            return


def divert(cls: type, twin: str, override: str, route: Callable[..., Any]) -> None:
    """Make `twin` reach `override`, by `route(override, inherited twin, self, *arguments)`.

    The two are ways to one answer, and either may be written in terms of the other. So while the
    override runs, the twin is the inherited one, and subclasses add nothing to either.
    """
    inherited, own = getattr(cls, twin), getattr(cls, override)

    @wraps(own)
    def overriding(self: Any, *arguments: Any, **keywords: Any) -> Any:
        if (level := _level(self)) is not cls and issubclass(cls, level):
            return getattr(super(cls, self), override)(*arguments, **keywords)
        with _within(self, cls):
            return own(self, *arguments, **keywords)

    @wraps(inherited)
    def diverted(self: Any, *arguments: Any, **keywords: Any) -> Any:
        if issubclass(cls, _level(self)):
            return inherited(self, *arguments, **keywords)
        return route(overriding, inherited, self, *arguments, **keywords)

    setattr(cls, override, overriding)
    setattr(cls, twin, diverted)


@contextmanager
def _within(plugin: object, cls: type) -> Iterator[None]:
    token = _running.set((*_running.get(), (plugin, cls)))
    try:
        yield
    finally:
        _running.reset(token)


def _level(plugin: object) -> type | tuple[()]:
    return next((cls for one, cls in reversed(_running.get()) if one is plugin), ())


def _depth(cls: type, name: str) -> int:
    return next((k for k, base in enumerate(cls.__mro__) if name in vars(base)), len(cls.__mro__))
