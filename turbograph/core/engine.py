"""The turbo loop. It knows no subgraph in particular."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
from pydantic import ValidationError

from turbograph.compilation.compiled import single_threaded_blas
from turbograph.core.bethe import Bethe
from turbograph.core.graph import Graph, owner
from turbograph.core.junction import Junction
from turbograph.core.schedule import Schedule
from turbograph.core.step import Sent, Step
from turbograph.distributions.messages import Gaussian, Message, Prior, fault_in, product
from turbograph.foundation.complaints import describe
from turbograph.foundation.errors import ConfigError, MessageError, WiringError

_LENGTHS = (1.0, 0.3, 0.05)
"""The parts of a step of learning that a monotone schedule tries, before it gives the step up."""
_SETTLING_PASSES = 3
"""If the very first step is refused, the messages may only be unsettled: they get these passes."""

Learned = dict[str, dict[str, Any]]


class Engine:
    """Passes messages round a graph on a schedule, and learns its parameters.

    Parameters
    ----------
    graph : Graph
    schedule : Schedule
    first_messages : dict, optional
        By receiving port, what is there before its partner has sent: a message, or ``"flat"``.

    Attributes
    ----------
    sent, received : dict
        By port, the latest message to leave it, after damping, and to arrive at it.
    history : list of dict
        For each iteration: `iteration`, `change`, `log_evidence`, and the subgraphs' diagnostics.
    phase : str
        The name of the current phase. It is empty if the schedule has none.
    copy : str
        Which copy of the graph this is, if a search made it.
    converged : bool
        Whether the run has ended, and every phase that tests for convergence has met its test.
    stalled : bool
        Whether a monotone phase ended because it refused all of its first steps of learning.

    Examples
    --------
    >>> import numpy as np
    >>> from turbograph import Engine, Graph, Schedule
    >>> from turbograph.subgraphs import GaussianChannel, GaussMarkovChain
    >>> noisy = np.sin(np.arange(200) / 10) + np.random.default_rng(0).normal(0, 0.3, 200)
    >>> parts = {"sensor": GaussianChannel(noisy), "smooth": GaussMarkovChain()}
    >>> graph = Graph(parts, wires=[("sensor.signal", "smooth.values")])
    >>> engine = Engine(graph, Schedule(steps=("sensor", "smooth")), {"sensor.signal": "flat"})
    >>> step = engine.step()
    >>> engine.belief("smooth.values").mean.shape
    (1, 200)
    """

    def __init__(
        self,
        graph: Graph,
        schedule: Schedule,
        first_messages: Mapping[str, Message | Literal["flat"]] | None = None,
    ) -> None:
        first_messages = first_messages or {}
        schedule.check(graph, first_messages)
        self.graph = graph
        self.schedule = schedule
        self.received: dict[str, Any] = {
            address: self._first_message(address, message)
            for address, message in first_messages.items()
        }
        self.sent: dict[str, Any] = {}
        self.history: list[dict[str, float]] = []
        self.copy = ""
        self.converged = self.stalled = False
        self._deliveries: tuple[Sent, ...] = ()
        self._junctions: dict[str, Junction] = {}
        self._stale: set[str] = set()
        """Ports on junctions whose messages are yet to be worked out."""
        self._later, self._all_converged = list(schedule.stages), True
        self._enter(self._later.pop(0))

    @property
    def iteration(self) -> int:
        """How many iterations have been run, in all phases."""
        return len(self.history)

    @property
    def phase_over(self) -> bool:
        """Whether the current phase has converged, stalled, or used up its iterations."""
        return self._ended or self.iteration - self._begun >= self._rules.max_iterations

    @property
    def finished(self) -> bool:
        """Whether the last phase is over."""
        return self.phase_over and not self._later

    def next_phase(self) -> bool:
        """Leave the current phase at once for the next, and say whether there is one."""
        if not self._later:
            return False
        self._all_converged &= self._met
        self._enter(self._later.pop(0))
        return True

    def incoming(self, subgraph: str) -> dict[str, Any]:
        """The latest messages to a subgraph, by port name."""
        addresses = self._active.addresses(subgraph) or self.graph.addresses(subgraph)
        return {self.graph.ports[address].name: self._heard(address) for address in addresses}

    def belief(self, port: str) -> Any:
        """The product of all messages about a port's variables. If they are real, its moments."""
        self.graph.check_address(port, "belief")
        if not self.history:
            raise ConfigError("there is no belief before the first iteration; call step or run")
        if port in self._frozen:
            return self._frozen[port]
        if port in self._junctions:
            return self._junctions[port].belief(self.sent)
        if port not in self.sent or port not in self.received:
            raise ConfigError(f"there is no belief at {port}, which has not yet sent and heard")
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
        Once a phase is over, this begins the next.
        """
        if self.phase_over:
            self.next_phase()
        before = dict(self.sent) if self.iteration > self._begun else {}
        rules, subgraphs = self._rules, self._active.subgraphs
        learned: Learned | None = {}
        floor = self.history[-1].get("log_evidence") if self.iteration > self._begun else None
        with single_threaded_blas:
            if rules.monotone and rules.learn and floor is not None:
                learned, evidence = self._ascend(floor)
            else:
                evidence = self._pass_messages()
                guarded = rules.monotone and evidence is not None
                learned = self._learn_all() if rules.learn and not guarded else {}
        change = self._watched_change(before)
        gain = np.inf if floor is None or evidence is None else evidence - floor
        level = rules.gain_tolerance is None or evidence is None or gain <= rules.gain_tolerance
        if self._phase.iterations is None:
            self._ended = learned is None or (
                change <= rules.tolerance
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
        self.converged = self.finished and self._met and self._all_converged
        settled = self._ended and self._met
        outcome = change, settled or self.converged, diagnostics, dict(self.received)
        return Step(
            self.iteration, self._deliveries, learned or {}, *outcome, self.phase, self.copy
        )

    def run(self, callbacks: Iterable[Callable[[Step], object]] = ()) -> bool:
        """Step to the end of the last phase, and say whether the run converged."""
        callbacks = tuple(callbacks)
        with single_threaded_blas:
            while not self.finished:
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
        evidence = self._bethe.whole()
        if isinstance(evidence, str):
            raise ConfigError(f"the graph has no log-evidence: {evidence}")
        return evidence

    def partial_evidence(self, without: Collection[str] = ()) -> tuple[float, list[str]]:
        """The log-evidence with some subgraphs' factors taken as flat, as far as it can be had.

        The list names the subgraphs that have no log-partition. The messages that each of those
        sent stand in for its factor, as in a pseudo-likelihood.
        """
        return self._bethe.without(without)

    @property
    def _bethe(self) -> Bethe:
        return Bethe(self._active, self.sent, self._heard, self._junctions)

    @property
    def _rules(self) -> Schedule:
        return self._phase_rules if self.phase else self.schedule

    @property
    def _met(self) -> bool:
        """Whether the current phase has met its test of convergence, if it has one."""
        return self._phase.iterations is not None or (self._ended and not self.stalled)

    def _enter(self, name: str) -> None:
        phase, graph = self.schedule.stages[name], self.graph
        self._frozen = {port: self._fixed(port) for port in phase.freeze if self.history}
        for address in sorted(self._stale):
            self._heard(address)
        self.received |= self._frozen
        self._active = graph
        if name:
            part = phase.part(graph)
            self._phase_rules = self.schedule.during(phase, part)
            self._active = Graph({key: graph[key] for key in part.subgraphs}, part.wires, part.held)
        self._junctions = {}
        for wire in self._active.wires:
            if len(wire) > 2:
                ports = {address: graph.ports[address] for address in wire}
                self._junctions |= dict.fromkeys(wire, Junction(ports, graph.shape(wire[0])))
            else:
                pairs = zip(wire, reversed(wire), strict=True)
                self.received |= {to: self.sent[end] for end, to in pairs if end in self.sent}
        self._stale = self._junctions.keys() - (() if self.history else self.received.keys())
        self.phase, self._phase, self._begun = name, phase, self.iteration
        self._ended = self._has_ascended = False

    def _fixed(self, port: str) -> Gaussian:
        belief = self.belief(port)
        if not isinstance(belief, Gaussian):
            raise ConfigError(f"{port} cannot be frozen, since its variables are not real")
        return belief.replace(variance=0.0)

    def _pass_messages(self) -> float | None:
        rules = self._rules
        self._deliveries = tuple(
            item for turn in enumerate(rules.steps, 1) for item in self._speak(*turn)
        )
        for address in sorted(self._stale):
            self._heard(address)
        # A graph that lacked the evidence once need not be asked again.
        lacked = self.iteration > self._begun and "log_evidence" not in self.history[-1]
        if lacked or not (rules.evidence or rules.monotone):
            return None
        evidence = self._bethe.whole()
        return None if isinstance(evidence, str) else evidence

    def _ascend(self, floor: float) -> tuple[Learned | None, float | None]:
        """Learn as far as the evidence stays above `floor`. None means no step was taken."""
        learned, evidence, reach = self._line_search(floor)
        if learned is None and not self._has_ascended and reach > self._rules.tolerance:
            settled = [self._pass_messages() for _ in range(_SETTLING_PASSES)][-1]
            learned, evidence, _ = self._line_search(floor if settled is None else settled)
            self.stalled |= learned is None
        self._has_ascended |= learned is not None
        return learned, evidence

    def _line_search(self, floor: float) -> tuple[Learned | None, float, float]:
        """What was learned, the evidence, and how far a refused step moved the watched messages."""
        subgraphs = self._active.subgraphs
        old = {name: subgraph.parameters for name, subgraph in subgraphs.items()}
        learned = self._learn_all()
        new = {name: subgraphs[name].parameters for name in learned}
        received, latest, sent = dict(self.received), dict(self.sent), self._deliveries
        states = {name: vars(one) | {"parameters": old[name]} for name, one in subgraphs.items()}
        reach = 0.0
        for length in _LENGTHS:
            for name, goal in new.items():
                subgraphs[name].parameters = old[name].towards(goal, length) if length < 1 else goal
            evidence = self._pass_messages()
            if evidence is not None and evidence >= floor:
                taken = {
                    name: {key: getattr(subgraphs[name].parameters, key) for key in values}
                    for name, values in learned.items()
                }
                return taken, evidence, 0.0
            reach = max(reach, self._watched_change(latest))
            self.received.update(received)
            self.sent, self._deliveries = dict(latest), sent
            for name, state in states.items():
                vars(subgraphs[name]).update(state)
        return None, floor, reach

    def _learn_all(self) -> Learned:
        learned: Learned = {}
        for _ in range(self._phase.em_steps):
            learned = {name: self._learn(name) for name in self._active.subgraphs}
        return {name: values for name, values in learned.items() if values}

    def _speak(self, turn: int, step: str) -> list[Sent]:
        name, _, port = step.partition(".")
        subgraph, incoming = self.graph[name], self.incoming(name)
        with self._naming(name):
            outgoing = {port: subgraph.send(port, incoming)} if port else subgraph.infer(incoming)
        if not isinstance(outgoing, Mapping):
            raise MessageError(f"{name}: infer must return a dict of messages by port name")
        deliveries = (
            self._deliver(source, outgoing.get(self.graph.ports[source].name), turn)
            for source in self._rules.senders(step, self._active)
        )
        return [sent for sent in deliveries if sent]

    @contextmanager
    def _naming(self, subgraph: str) -> Iterator[None]:
        try:
            yield
        except (np.linalg.LinAlgError, FloatingPointError, OverflowError) as error:
            raise MessageError(
                f"{subgraph} failed numerically in iteration {self.iteration + 1} ({error})"
            ) from error

    def _deliver(self, source: str, message: Any, turn: int) -> Sent | None:
        if fault := fault_in(message, self.graph.ports[source].sends, self.graph.shape(source)):
            raise MessageError(f"{source} sent {fault} in iteration {self.iteration + 1}")
        if not (targets := self._active.partners[source]):
            self.sent[source] = message
            return None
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
        subgraph, only = self.graph[name], self._phase.learned_of(name)
        held = subgraph.hold
        if only is not None:
            if not only & subgraph.Parameters.model_fields.keys():
                return {}
            subgraph.hold = held | (subgraph.Parameters.model_fields.keys() - only)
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
        finally:
            subgraph.hold = held

    def _watched_change(self, before: Mapping[str, Message]) -> float:
        watched = self._rules.watch or self._active.ports
        return max((self._change(end, before) for end in watched if end in self.sent), default=0.0)

    def _change(self, source: str, before: Mapping[str, Message]) -> float:
        message = self.sent[source]
        previous: Any = before.get(source)
        return float(message.change(previous)) if type(previous) is type(message) else 1.0

    def _first_message(self, address: str, message: Message | Literal["flat"]) -> Message:
        wanted, partner = (
            self.graph.ports[address].receives,
            self.graph.partner.get(address, address),
        )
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
