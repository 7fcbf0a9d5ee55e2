"""The log-evidence of a graph, from its subgraphs' log-partitions and its messages.

    log Z = sum over subgraphs of log Z_f - sum over wires of log Z_w

Z_f is the integral of a subgraph's factor times the messages that it receives, and Z_w that of a
wire's two messages. This is exact on a tree of exact subgraphs, and is otherwise the Bethe or
expectation-propagation approximation.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from turbograph.distributions.messages import Message

_known: ContextVar[list[tuple[Message, Message, float]]] = ContextVar("overlaps")


def log_overlap(one: Message, other: Message) -> float | None:
    """log Z_w, from whichever of the two messages can tell."""
    known = _known.get([])
    for first, second, value in known:
        if (first is one and second is other) or (first is other and second is one):
            return value
    found = one.log_overlap(other)
    found = other.log_overlap(one) if found is None else found
    if found is not None:
        known.append((one, other, found))
    return found


def total(*terms: float | None) -> float | None:
    """The sum, unless a term is not known."""
    return None if None in terms else float(sum(term or 0.0 for term in terms))


@contextmanager
def remembering_overlaps() -> Iterator[None]:
    """A solver's log-partition holds the overlaps at its wires, and each can cost a posterior."""
    token = _known.set([])
    try:
        yield
    finally:
        _known.reset(token)
