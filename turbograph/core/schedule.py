"""The order in which subgraphs speak, and when they stop."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from turbograph.core.graph import Wiring, owner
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
    """One turbo iteration runs `steps` in order, and then one EM update of every subgraph."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    steps: tuple[str, ...] = Field(min_length=1)
    """`"subgraph"` sends from all its ports, and `"subgraph.port"` from that one."""
    damping: Annotated[dict[str, Annotated[float, Field(gt=0, le=1)]], BY_ADDRESS] = {}
    """By sending port: the weight of a new message against the previous one. 1 is undamped."""
    learn: bool = True
    monotone: bool = False
    """Whether a step of learning that would lower the log-evidence is shortened, or not taken."""
    evidence: bool = True
    """Whether the history has the log-evidence. It costs about one more message from each port."""
    max_iterations: int = Field(50, ge=1)
    tolerance: float = Field(1e-4, ge=0, allow_inf_nan=False)
    """The run has converged when no watched message changes by more than this, relatively."""
    gain_tolerance: float | None = Field(None, ge=0, allow_inf_nan=False)
    """If given, nor has it converged while the log-evidence rises by more than this."""
    watch: tuple[str, ...] = ()
    """The sending ports whose messages decide convergence. Empty means all."""

    def senders(self, step: str, wiring: Wiring) -> list[str]:
        """The ports that send in a step."""
        return [step] if "." in step else wiring.addresses(step)

    def check(self, wiring: Wiring, first_messages: Iterable[str]) -> None:
        """Play one iteration without numbers. `first_messages` are the ports that have one."""
        # On a wire of more than two ports, one that has not yet sent counts as flat.
        heard = {*first_messages, *(end for wire in wiring.wires if len(wire) > 2 for end in wire)}
        places = {"first_messages": heard, "damping": self.damping, "watch": self.watch}
        for place, addresses in places.items():
            for address in addresses:
                wiring.check_address(address, place)
        names = [*wiring.network, *wiring.ports]
        spoken: set[str] = set()
        for step in self.steps:
            if step not in names:
                raise WiringError(f"schedule: no subgraph or port {step!r}; {suggest(step, names)}")
            for address in wiring.addresses(owner(step)):
                if address not in heard:
                    raise WiringError(
                        f"{address} has no first message: {step!r} runs before "
                        f"{wiring.partner[address]} has sent one; reorder the schedule, or give "
                        "it one in first_messages"
                    )
            spoken.update(self.senders(step, wiring))
            heard.update(wiring.partner[address] for address in spoken)
        for address, partner in wiring.partner.items():
            if address not in spoken:
                raise WiringError(f"{address} never sends to {partner}; add it to the schedule")
