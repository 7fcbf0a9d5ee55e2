"""What a callback is told of each iteration."""

from dataclasses import dataclass, field
from typing import Any

from turbograph.distributions.messages import Message
from turbograph.foundation.display import Displayed


@dataclass(frozen=True)
class Sent:
    """A message on its way from one port to the others on its wire."""

    source: str
    target: str
    message: Message
    others: tuple[str, ...] = ()
    """The remaining ports, if the wire has more than two."""
    turn: int = 0
    """The place in the schedule of the step that sent it, counted from 1."""

    @property
    def audience(self) -> str:
        return " and ".join((self.target, *self.others))


@dataclass(frozen=True)
class Step(Displayed):
    """All that happened in one turbo iteration.

    Attributes
    ----------
    iteration : int
        Counted from 1, through all the phases of one engine.
    sent : tuple
        The messages in the order in which they were sent, each with `source`, `target`, `message`.
    learned : dict
        By subgraph, the new value of each parameter that EM updated.
    change : float
        The largest relative change of a watched message. A port's first message counts as 1.
    converged : bool
        Whether this step ends a phase, or a run, that has converged.
    diagnostics : dict
        The `log_evidence`, if the graph has one, and what subgraphs report as ``"subgraph.name"``.
    received : dict
        What each port had heard by the end.
    phase : str
        The name of the phase. It is empty if the schedule has none.
    copy : str
        Which copy of the graph took the step. It is empty if there was no search.
    searching : bool
        Whether the step is part of a search, so that its copy may yet be dropped.
    """

    iteration: int
    sent: tuple[Sent, ...]
    learned: dict[str, dict[str, Any]]
    change: float
    converged: bool
    diagnostics: dict[str, float]
    received: dict[str, Message] = field(default_factory=dict)
    phase: str = ""
    copy: str = ""
    searching: bool = False

    def __repr__(self) -> str:
        return f"<Step {self.iteration}: {len(self.sent)} messages, change {self.change:.2g}>"
