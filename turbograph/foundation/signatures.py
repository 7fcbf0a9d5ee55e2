"""Show the parameters that a plugin's constructor takes as keywords, in `help` and in an editor."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Any, TypeVar, cast

from pydantic import BaseModel

_STARRED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
FORWARDED = "_forwarded"
"""The attribute in which keywords wait for `Subgraph.__init__`."""

Constructor = TypeVar("Constructor", bound=Callable[..., None])


def lists_parameters(init: Constructor) -> Constructor:
    """For a subgraph's `__init__` that lists its `Parameters`, `hold` and `tie` as keywords.

    An editor reads only what is written, so they are written there. Those that the caller gives
    reach `Subgraph.__init__` without the body passing them on. The rest take their defaults from
    `Parameters`, which a subclass may have changed.
    """
    listed = [x for x in signature(init).parameters.values() if x.kind is x.KEYWORD_ONLY]
    names = {x.name for x in listed}
    # Validation names a missing parameter, and a subclass may have given it a default.
    required = dict.fromkeys(x.name for x in listed if x.default is x.empty)

    @wraps(init)
    def forwarding(self: Any, *data: Any, **keywords: Any) -> None:
        given = names & keywords.keys() & {*self.Parameters.model_fields, "hold", "tie"}
        vars(self).setdefault(FORWARDED, {}).update({name: keywords[name] for name in given})
        init(self, *data, **(required | keywords))

    vars(forwarding)[FORWARDED] = True
    return cast(Constructor, forwarding)


def own_arguments(cls: Any) -> list[Parameter]:
    """The arguments of the `__init__` that a subgraph's class defines, less listed parameters."""
    init = vars(cls)["__init__"]
    listed = {*cls.Parameters.model_fields, "hold", "tie"} if hasattr(init, FORWARDED) else ()
    return [x for x in signature(init).parameters.values() if x.name not in listed][1:]


class ShownSignature:
    """The `__signature__` of a plugin's class: its data, and then each of its parameters."""

    def __get__(self, instance: object, cls: Any) -> Signature:
        if issubclass(cls, BaseModel):
            return Signature(_fields(cls))
        shown: dict[str, Parameter] = {}
        positional = True
        for base in (base for base in cls.__mro__[:-1] if "__init__" in vars(base)):
            declared = own_arguments(base)
            for item in declared:
                # Without `*data` to pass on, a subclass supplies its base's data itself.
                if item.kind not in _STARRED and (positional or item.kind is item.KEYWORD_ONLY):
                    shown.setdefault(item.name, item.replace(annotation=item.empty))
            kinds = {item.kind for item in declared}
            positional &= Parameter.VAR_POSITIONAL in kinds
            if Parameter.VAR_KEYWORD not in kinds:
                break
        else:
            shown |= {x.name: x for x in _fields(cls.Parameters) if x.name not in shown}
        return Signature(sorted(shown.values(), key=lambda x: (x.kind, x.name in ("hold", "tie"))))


def _fields(model: type[BaseModel]) -> list[Parameter]:
    return [
        Parameter(
            name,
            Parameter.KEYWORD_ONLY,
            default=Parameter.empty if field.is_required() else field.default,
        )
        for name, field in model.model_fields.items()
    ]
