"""Show in `help` the parameters that a plugin's constructor takes as keywords."""

from inspect import Parameter, Signature, signature
from typing import Any

from pydantic import BaseModel

_STARRED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


class ShownSignature:
    """The `__signature__` of a plugin's class: its data, and then each of its parameters."""

    def __get__(self, instance: object, cls: Any) -> Signature:
        if issubclass(cls, BaseModel):
            return Signature(_fields(cls))
        shown: dict[str, Parameter] = {}
        positional = True
        for base in (base for base in cls.__mro__[:-1] if "__init__" in vars(base)):
            declared = list(signature(vars(base)["__init__"]).parameters.values())[1:]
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
