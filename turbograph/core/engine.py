"""The turbo loop. It knows no subgraph in particular."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from pydantic import ValidationError

from turbograph.compilation.compiled import single_threaded_blas
from turbograph.core.graph import Graph, owner
from turbograph.core.junction import Junction
from turbograph.core.schedule import Schedule
from turbograph.distributions.evidence import log_overlap, remembering_overlaps, total
from turbograph.distributions.messages import Gaussian, Message, Prior, fault_in, product
from turbograph.foundation.complaints import describe
from turbograph.foundation.display import Displayed
from turbograph.foundation.errors import ConfigError, MessageError, WiringError

_LENGTHS = (1.0, 0.3, 0.05)
"""The parts of a step of learning that a monotone schedule tries, before it gives the step up."""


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
    """All that happened in one turbo iteration."""

    iteration: int
    """Counted from 1."""
    sent: tuple[Sent, ...]
    learned: dict[str, dict[str, Any]]
    """By subgraph, the new value of each parameter that EM updated."""
    change: float
    """The largest relative change of a watched message. A port's first message counts as 1."""
    converged: bool
    diagnostics: dict[str, float]
    """The `log_evidence`, if the graph has one, and what subgraphs report as `"subgraph.name"`."""

    received: dict[str, Message] = field(default_factory=dict)
    """What each port had heard by the end."""

    def __repr__(self) -> str:
        return f"<Step {self.iteration}: {len(self.sent)} messages, change {self.change:.2g}>"


class Engine:
    """Passes messages round a graph on a schedule, and learns its parameters."""

    def __init__(
        self,
        graph: Graph,
        schedule: Schedule,
        first_messages: Mapping[str, Message | Literal["flat"]] | None = None,
    ) -> None:
        """`first_messages` gives, by receiving port, what is there before its partner has sent."""
        first_messages = first_messages or {}
        schedule.check(graph, first_messages)
        self.graph = graph
        self.schedule = schedule
        self.received: dict[str, Any] = {
            address: self._first_message(address, message)
            for address, message in first_messages.items()
        }
        """The latest message to arrive at each port."""
        self.sent: dict[str, Any] = {}
        """The latest message to leave each port, after damping."""
        self._junctions: dict[str, Junction] = {}
        for wire in graph.wires:
            if len(wire) > 2:
                ports = {address: graph.ports[address] for address in wire}
                self._junctions |= dict.fromkeys(wire, Junction(ports, graph.shape(wire[0])))
        self._stale = self._junctions.keys() - self.received.keys()
        """Ports on junctions whose messages are yet to be worked out."""
        self.history: list[dict[str, float]] = []
        self.converged = False
        self._deliveries: tuple[Sent, ...] = ()

    @property
    def iteration(self) -> int:
        """How many iterations have been run."""
        return len(self.history)

    def incoming(self, subgraph: str) -> dict[str, Any]:
        """The latest messages to a subgraph, by port name."""
        addresses = self.graph.addresses(subgraph)
        return {self.graph.ports[address].name: self._heard(address) for address in addresses}

    def belief(self, port: str) -> Any:
        """The product of all messages about a port's variables. If they are real, its moments."""
        self.graph.check_address(port, "belief")
        if not self.history:
            raise ConfigError("there is no belief before the first iteration; call step or run")
        if port in self._junctions:
            return self._junctions[port].belief(self.sent)
        found = product(self.sent[port], self.received[port])
        if found is None:
            kind = type(self.received[port]).__name__
            raise ConfigError(f"the messages at {port} have no product; give {kind} a __mul__")
        return found

    def _heard(self, address: str) -> Any:
        if address in self._stale:
            self._stale.remove(address)
            self.received[address] = self._junctions[address].message_to(address, self.sent)
        return self.received[address]

    def step(self) -> Step:
        """Run one turbo iteration: every step of the schedule, and then EM.

        Under a monotone schedule EM comes first, so that the messages can put it to the test.
        """
        before = dict(self.sent) if self.history else {}
        schedule, subgraphs = self.schedule, self.graph.subgraphs
        learned: dict[str, dict[str, Any]] | None = {}
        floor = self.history[-1].get("log_evidence") if self.history else None
        with single_threaded_blas:
            if schedule.monotone and schedule.learn and floor is not None:
                learned, evidence = self._ascend(floor)
            else:
                evidence = self._pass_messages()
                guarded = schedule.monotone and evidence is not None
                learned = self._learn_all() if schedule.learn and not guarded else {}
        change = max(self._change(source, before) for source in schedule.watch or self.graph.ports)
        gain = np.inf if floor is None or evidence is None else evidence - floor
        level = (
            schedule.gain_tolerance is None or evidence is None or gain <= schedule.gain_tolerance
        )
        self.converged = learned is None or (
            change <= schedule.tolerance
            and level
            and all(one.ready_to_stop() for one in subgraphs.values())
        )
        diagnostics = {
            f"{name}.{key}": float(value)
            for name, subgraph in subgraphs.items()
            for key, value in subgraph.diagnostics().items()
        }
        if evidence is not None:
            diagnostics = {"log_evidence": evidence, **diagnostics}
        self.history.append({"iteration": self.iteration + 1, "change": change, **diagnostics})
        outcome = change, self.converged, diagnostics, dict(self.received)
        return Step(self.iteration, self._deliveries, learned or {}, *outcome)

    def run(self, callbacks: Iterable[Callable[[Step], object]] = ()) -> bool:
        """Step until convergence or `max_iterations`, and say whether the run converged."""
        callbacks = tuple(callbacks)
        with single_threaded_blas:
            while not self.converged and self.iteration < self.schedule.max_iterations:
                step = self.step()
                for callback in callbacks:
                    callback(step)
        return self.converged

    def log_evidence(self) -> float:
        """log p(data), for the messages of the last iteration and the parameters that gave them.

        It is exact on a tree of exact subgraphs, and otherwise the Bethe or EP approximation.
        """
        if not self.history:
            raise ConfigError("there is no evidence before the first iteration; call step or run")
        if "log_evidence" in self.history[-1]:
            return self.history[-1]["log_evidence"]
        evidence = self._evidence()
        if isinstance(evidence, str):
            raise ConfigError(f"the graph has no log-evidence: {evidence}")
        return evidence

    def _evidence(self) -> float | str:
        """The log-evidence, or what it lacks."""
        evidence = 0.0
        with remembering_overlaps():
            for wire in self.graph.wires:
                if (share := self._wire_share(wire)) is None:
                    end = min(wire, key=lambda end: isinstance(self.sent[end], Gaussian))
                    return f"give {type(self.sent[end]).__name__}, at {end}, a log_overlap"
                evidence -= share
            for name, subgraph in self.graph.subgraphs.items():
                if (partition := subgraph.log_partition(self.incoming(name))) is None:
                    return f"give {name}'s {type(subgraph).__name__} a log_partition"
                evidence += float(partition)
        return evidence

    def _wire_share(self, wire: tuple[str, ...]) -> float | None:
        """What the subgraphs' log-partitions count too often of a wire's variables."""
        if len(wire) == 2:
            return log_overlap(self.sent[wire[0]], self.sent[wire[1]])
        overlaps = total(*(log_overlap(self.sent[end], self._heard(end)) for end in wire))
        together = self._junctions[wire[0]].log_partition(self.sent)
        return None if overlaps is None or together is None else overlaps - together

    def _pass_messages(self) -> float | None:
        self._deliveries = tuple(
            item for turn in enumerate(self.schedule.steps, 1) for item in self._speak(*turn)
        )
        for address in sorted(self._stale):
            self._heard(address)
        wanted = self.schedule.evidence or self.schedule.monotone
        # A graph that lacked the evidence once need not be asked again.
        if not wanted or (self.history and "log_evidence" not in self.history[-1]):
            return None
        evidence = self._evidence()
        return None if isinstance(evidence, str) else evidence

    def _ascend(self, floor: float) -> tuple[dict[str, dict[str, Any]] | None, float | None]:
        """Learn as far as the evidence stays above `floor`. None means no step was taken."""
        subgraphs = self.graph.subgraphs
        old = {name: subgraph.parameters for name, subgraph in subgraphs.items()}
        learned = self._learn_all()
        new = {name: subgraphs[name].parameters for name in learned}
        received, latest, sent = dict(self.received), dict(self.sent), self._deliveries
        states = {name: vars(one) | {"parameters": old[name]} for name, one in subgraphs.items()}
        for length in _LENGTHS:
            for name, goal in new.items():
                subgraphs[name].parameters = old[name].towards(goal, length) if length < 1 else goal
            evidence = self._pass_messages()
            if evidence is not None and evidence >= floor:
                return {
                    name: {key: getattr(subgraphs[name].parameters, key) for key in values}
                    for name, values in learned.items()
                }, evidence
            self.received.update(received)
            self.sent, self._deliveries = dict(latest), sent
            for name, state in states.items():
                vars(subgraphs[name]).update(state)
        return None, floor

    def _learn_all(self) -> dict[str, dict[str, Any]]:
        learned = {name: self._learn(name) for name in self.graph.subgraphs}
        return {name: values for name, values in learned.items() if values}

    def _speak(self, turn: int, step: str) -> list[Sent]:
        name, _, port = step.partition(".")
        subgraph, incoming = self.graph[name], self.incoming(name)
        with self._naming(name):
            outgoing = {port: subgraph.send(port, incoming)} if port else subgraph.infer(incoming)
        if not isinstance(outgoing, Mapping):
            raise MessageError(f"{name}: infer must return a dict of messages by port name")
        return [
            self._deliver(source, outgoing.get(self.graph.ports[source].name), turn)
            for source in self.schedule.senders(step, self.graph)
        ]

    @contextmanager
    def _naming(self, subgraph: str) -> Iterator[None]:
        try:
            yield
        except (np.linalg.LinAlgError, FloatingPointError, OverflowError) as error:
            raise MessageError(
                f"{subgraph} failed numerically in iteration {self.iteration + 1} ({error})"
            ) from error

    def _deliver(self, source: str, message: Any, turn: int) -> Sent:
        if fault := fault_in(message, self.graph.ports[source].sends, self.graph.shape(source)):
            raise MessageError(f"{source} sent {fault} in iteration {self.iteration + 1}")
        targets = self.graph.partners[source]
        shared = source in self._junctions
        previous: Any = self.sent.get(source) if shared else self.received.get(targets[0])
        if source in self.schedule.damping and type(previous) is type(message):
            message = message.damped(previous, self.schedule.damping[source])
        self.sent[source] = message
        if shared:
            self._stale.update(targets)
        else:
            self.received[targets[0]] = message
        return Sent(source, targets[0], message, targets[1:], turn)

    def _learn(self, name: str) -> dict[str, Any]:
        subgraph = self.graph[name]
        try:
            with self._naming(name):
                learned = subgraph.learn(self.incoming(name))
            if not isinstance(learned, Mapping):
                raise MessageError(f"{name}: learn must return a dict of values by parameter name")
            return subgraph.update(learned)
        except ValidationError as error:
            problem = describe(error, subgraph.Parameters.model_fields)
            raise MessageError(
                f"{name} learned a bad value in iteration {self.iteration + 1}: {problem}"
            ) from error

    def _change(self, source: str, before: Mapping[str, Message]) -> float:
        message = self.sent[source]
        previous: Any = before.get(source)
        return float(message.change(previous)) if type(previous) is type(message) else 1.0

    def _first_message(self, address: str, message: Message | Literal["flat"]) -> Message:
        wanted, partner = self.graph.ports[address].receives, self.graph.partner[address]
        if isinstance(message, str) and message == "flat":
            try:
                return (Gaussian if wanted is Prior else wanted).flat(self.graph.shape(address))
            except NotImplementedError as error:
                raise WiringError(
                    f"{address}: {error}; give it a message, or run {owner(partner)} first"
                ) from None
        if fault := fault_in(message, wanted, self.graph.shape(address)):
            raise WiringError(f"the first message from {partner} to {address} is bad: {fault}")
        return message
