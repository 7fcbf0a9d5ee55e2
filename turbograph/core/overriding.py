"""What follows when a subgraph's subclass overrides `infer` or `send`."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from functools import wraps
from typing import Any

from turbograph.foundation.overrides import divert, newer, redefines

_Call = tuple[object, dict[str, Any], dict[str, Any]]
"""A subgraph, and the messages that it heard and sent."""

_calls: ContextVar[list[_Call] | None] = ContextVar("calls", default=None)
_SPEAKERS = {"infer": ("incoming",), "send": ("port", "incoming")}
"""The methods that send messages, and their arguments."""


def honour_overrides(cls: Any, root: type) -> None:
    """Make `infer` and `send` agree, and withdraw a `log_partition` that is another model's."""
    own = [name for name in _SPEAKERS if _is_new(cls, name, root)]
    stale = bool(newer(cls, own, "log_partition")) and redefines(cls, root, "log_partition")
    for name in own:
        setattr(cls, name, _watched(getattr(cls, name), name, judged=stale))
    if own == ["infer"]:
        divert(cls, "send", "infer", _send_by_infer)
    elif own == ["send"]:
        divert(cls, "infer", "send", _infer_by_send)
    if stale:
        cls.log_partition = _if_still_true(cls.log_partition)


def _is_new(cls: type, name: str, root: type) -> bool:
    """Whether the method is from this class or a plain mixin, and so has not been seen before."""
    source = next(base for base in cls.__mro__ if name in vars(base))
    return source is cls or not issubclass(source, root)


def _send_by_infer(infer: Any, _: Any, subgraph: Any, port: str, incoming: Any) -> Any:
    return infer(subgraph, incoming)[port]


def _infer_by_send(send: Any, _: Any, subgraph: Any, incoming: Any) -> Any:
    wired = (port.name for port in subgraph.ports if port.name in incoming or not port.optional)
    return {port: send(subgraph, port, incoming) for port in wired}


def _watched(method: Callable[..., Any], name: str, *, judged: bool) -> Callable[..., Any]:
    """Note each call. If `judged`, also note whether it did more than pass its base's answer on."""

    @wraps(method)
    def watched(self: Any, *arguments: Any, **keywords: Any) -> Any:
        outer, inner = _calls.get(), list[_Call]()
        if outer is None and not judged:
            return method(self, *arguments, **keywords)
        given = dict(zip(_SPEAKERS[name], arguments, strict=False)) | keywords
        port, incoming = given.get("port"), given.get("incoming", {})
        heard, token = dict(incoming), _calls.set(inner)
        try:
            answer = method(self, *arguments, **keywords)
        finally:
            _calls.reset(token)
        sent = {port: answer} if port else dict(answer) if isinstance(answer, Mapping) else {}
        if outer is not None:
            outer.append((self, heard, sent))
        if judged:
            based = [said for who, told, said in inner if who is self and _same(heard, told)]
            passed_on = _same(sent, {key: x for said in based for key, x in said.items()})
            self._altered = vars(self).get("_altered", False) or not passed_on
        return answer

    return watched


def _same(these: Mapping[str, Any], those: Mapping[str, Any]) -> bool:
    return all(one is those.get(port) or one == those.get(port) for port, one in these.items())


def _if_still_true(inherited: Callable[..., Any]) -> Callable[..., Any]:
    """It holds if the override alters no message, or if it is worked out from the override's."""

    @wraps(inherited)
    def log_partition(self: Any, incoming: Any) -> Any:
        if "_altered" not in vars(self):
            self.infer(incoming)
        if not self._altered:
            return inherited(self, incoming)
        del self._altered  # The override sets it again if it is asked.
        try:
            found = inherited(self, incoming)
            return found if "_altered" in vars(self) else None
        finally:
            self._altered = True

    return log_partition
