"""The order in which subgraphs speak, and when they stop."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from turbograph.core.graph import Wiring, owner
from turbograph.core.phases import Part, Phase
from turbograph.foundation.complaints import suggest
from turbograph.foundation.errors import WiringError


def by_address(table: Any) -> Any:
    """TOML reads the unquoted key `subgraph.port` as a table within a table."""
    if not isinstance(table, Mapping):
        return table
    joined: dict[str, Any] = {}
    for name, value in table.items():
        nested = isinstance(value, Mapping)
        joined |= {f"{name}.{port}": x for port, x in value.items()} if nested else {name: value}
    return joined


BY_ADDRESS = BeforeValidator(by_address)


class Schedule(BaseModel):
    """What one turbo iteration does, when a run ends, and the phases that it goes through.

    One iteration runs `steps` in order, and then one EM update of every subgraph.

    Parameters
    ----------
    steps : list of str
        ``"subgraph"`` sends from all its ports, and ``"subgraph.port"`` from that one.
    damping : dict
        By sending port, the weight w in w * new + (1 - w) * previous message. 1 is undamped.
    learn : bool
        Whether EM runs. If not, it runs in no phase.
    monotone : bool
        Whether a step of learning that would lower the log-evidence is shortened, or not taken.
    evidence : bool
        Whether the history has the log-evidence. It costs about one more message from each port.
    max_iterations : int
        Of the run, or of each phase.
    tolerance : float
        The run has converged when no watched message changes by more than this, relatively.
    gain_tolerance : float, optional
        If given, nor has it converged while the log-evidence rises by more than this.
    watch : list of str
        The sending ports whose messages decide convergence. Empty means all.
    phases : dict of Phase
        By name, in the order in which they run.

    Examples
    --------
    >>> from turbograph import Schedule
    >>> schedule = Schedule(
    ...     steps=["sensor", "prior"],
    ...     phases={"noise": {"learn": ["sensor"], "iterations": 3}, "all": {}},
    ... )
    >>> list(schedule.phases)
    ['noise', 'all']
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    steps: tuple[str, ...] = Field(min_length=1)
    damping: Annotated[dict[str, Annotated[float, Field(gt=0, le=1)]], BY_ADDRESS] = {}
    learn: bool = True
    monotone: bool = False
    evidence: bool = True
    max_iterations: int = Field(50, ge=1)
    tolerance: float = Field(1e-4, ge=0, allow_inf_nan=False)
    gain_tolerance: float | None = Field(None, ge=0, allow_inf_nan=False)
    watch: tuple[str, ...] = ()
    phases: dict[str, Phase] = {}

    @property
    def stages(self) -> dict[str, Phase]:
        """The phases that are not skipped. A schedule with none is one phase with no name."""
        return {name: one for name, one in self.phases.items() if not one.is_empty} or {"": Phase()}

    @property
    def always_frozen(self) -> list[str]:
        """The ports that every phase freezes, and that therefore need no wire."""
        first, *rest = self.stages.values()
        return [port for port in first.freeze if all(port in phase.freeze for phase in rest)]

    def during(self, phase: Phase, part: Part) -> Self:
        """The plain schedule that a phase amounts to, on its part of the graph."""
        ports = {*part.held, *(end for wire in part.wires for end in wire)}
        names = {*part.subgraphs, *ports}
        own = phase.model_dump(include={"max_iterations", "tolerance", "monotone", "evidence"})
        changes = {key: value for key, value in own.items() if value is not None}
        if phase.iterations is not None:
            changes["max_iterations"] = phase.iterations
        return self.model_copy(
            update={
                "steps": tuple(step for step in phase.steps or self.steps if step in names),
                "watch": tuple(port for port in self.watch if port in ports),
                "learn": self.learn and phase.learn is not False,
                "phases": {},
                **changes,
            }
        )

    def senders(self, step: str, wiring: Wiring) -> list[str]:
        """The ports that send in a step."""
        return [step] if "." in step else wiring.addresses(step)

    def check(self, wiring: Wiring, first_messages: Iterable[str]) -> None:
        """Play each phase without numbers. `first_messages` are the ports that have one."""
        heard = set(first_messages)
        places = {"first_messages": heard, "damping": self.damping, "watch": self.watch}
        for place, addresses in places.items():
            for address in addresses:
                wiring.check_address(address, place)
        names = [*wiring.names, *wiring.ports]
        for step in (*self.steps, *(s for one in self.phases.values() for s in one.steps or ())):
            if step not in names:
                raise WiringError(f"schedule: no subgraph or port {step!r}; {suggest(step, names)}")
        for name, phase in self.stages.items():
            try:
                part = phase.part(wiring)
                self.during(phase, part)._play(wiring, part, heard, whole=phase.steps is None)
            except WiringError as error:
                raise WiringError(f"phase {name}: {error}" if name else str(error)) from None

    def _play(self, wiring: Wiring, part: Part, heard: set[str], *, whole: bool) -> None:
        """Add to `heard` the ports that hear something. If `whole`, every wired port must send."""
        # On a wire of more than two ports, one that has not yet sent counts as flat.
        heard.update(end for wire in part.wires if len(wire) > 2 for end in wire)
        partner = {end: wire[end == wire[0]] for wire in part.wires for end in wire}
        spoken: set[str] = set()
        for step in self.steps:
            for address in wiring.addresses(owner(step)):
                if address in part.held and address not in heard:
                    raise WiringError(f"nothing sends to {address}; give it one in first_messages")
                if address in partner and address not in heard:
                    raise WiringError(
                        f"{address} has no first message: {step!r} runs before "
                        f"{partner[address]} has sent one; reorder the schedule, or give "
                        "it one in first_messages"
                    )
            spoken.update(self.senders(step, wiring))
            heard.update(partner[address] for address in spoken & partner.keys())
        for address in partner if whole else ():
            if address not in spoken:
                raise WiringError(
                    f"{address} never sends to {partner[address]}; add it to the schedule"
                )
