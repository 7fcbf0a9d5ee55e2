"""A stage of a run: what takes part in it, what is learned, and what is frozen."""

from collections.abc import Collection
from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from turbograph.core.graph import Wiring, owner
from turbograph.foundation.complaints import suggest
from turbograph.foundation.errors import WiringError
from turbograph.foundation.groups import connected_groups

Count = Annotated[int, Field(ge=1)]


class Part(NamedTuple):
    """The part of a graph that runs in a phase."""

    subgraphs: list[str]
    wires: list[tuple[str, ...]]
    held: list[str]
    """Ports that have no wire in this phase, and so keep hearing one message."""


class Phase(BaseModel):
    """One stage of a `Schedule`. It goes on from the messages and parameters of the one before.

    A setting that is not given is the schedule's own.

    Parameters
    ----------
    without : list of str
        Subgraphs that take no part. A port that needs one of them keeps its last message.
    freeze : list of str
        Ports whose real variables are fixed: at the mean of their belief, or at the port's first
        message if the run begins here. The subgraphs that lie behind such a port take no part.
    learn : bool or list of str, optional
        Whether EM runs, or on what alone: ``"subgraph"`` or ``"subgraph.parameter"``.
    steps : list of str, optional
        The steps of one iteration. Ports that do not send keep their last message.
    iterations : int, optional
        Run exactly this many, with no test of convergence.
    em_steps : int
        EM updates after each pass of the messages.
    max_iterations, tolerance, monotone, evidence : optional
        As in `Schedule`.

    Notes
    -----
    A phase whose list of `steps`, or of what to `learn`, is empty is skipped. That is what becomes
    of it when a config removes the subgraph that it was there for.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    without: tuple[str, ...] = ()
    freeze: tuple[str, ...] = ()
    learn: bool | tuple[str, ...] | None = None
    steps: tuple[str, ...] | None = None
    iterations: Count | None = None
    em_steps: Count = 1
    max_iterations: Count | None = None
    tolerance: float | None = Field(default=None, ge=0, allow_inf_nan=False)
    monotone: bool | None = None
    evidence: bool | None = None

    @property
    def is_empty(self) -> bool:
        return () in (self.steps, self.learn)

    def part(self, wiring: Wiring) -> Part:
        """What is left of a graph in this phase."""
        learned = map(owner, self.learn) if isinstance(self.learn, tuple) else ()
        for name in (*self.without, *learned):
            if name not in wiring.names:
                raise WiringError(f"no subgraph {name!r}; {suggest(name, wiring.names)}")
        for address in self.freeze:
            wiring.check_address(address, "freeze")
        gone = {*self.without, *behind(wiring, self.freeze)}
        cut = {end for port in self.freeze for end in (port, *wiring.partners[port])}
        ends = (
            tuple(end for end in wire if owner(end) not in gone and end not in cut)
            for wire in wiring.wires
        )
        wires = [wire for wire in ends if len(wire) > 1]
        wired = {end for wire in wires for end in wire}
        held = [
            address
            for address, port in wiring.ports.items()
            if owner(address) not in gone
            and address not in wired
            and (address in cut or not port.optional)
        ]
        return Part([name for name in wiring.names if name not in gone], wires, held)

    def learned_of(self, subgraph: str) -> set[str] | None:
        """The only parameters of a subgraph that are learned. None stands for all."""
        if not isinstance(self.learn, tuple) or subgraph in self.learn:
            return None
        return {name.partition(".")[2] for name in self.learn if owner(name) == subgraph}


def behind(wiring: Wiring, ports: Collection[str]) -> set[str]:
    """The subgraphs that these ports' owners reach through them, and in no other way."""
    rest = connected_groups(
        [*zip(wiring.names), *([owner(e) for e in wire if e not in ports] for wire in wiring.wires)]
    )

    def reached(ends: Collection[str]) -> set[str]:
        return {name for group in rest if not group.isdisjoint(map(owner, ends)) for name in group}

    wired = [port for port in ports if port in wiring.partners]
    return reached([end for port in wired for end in wiring.partners[port]]) - reached(wired)
