"""Predict what a graph will do without running it, by probing subgraphs with made-up messages.

A made-up message has independent errors of the size that it claims. Real ones are like that only
while loops are long and random, so the gap between a prediction and a run is worth a look.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from turbograph.engine import Engine
from turbograph.errors import ConfigError
from turbograph.graph import owner
from turbograph.messages import Bernoulli, Gaussian, Message, Prior
from turbograph.parameters import Array
from turbograph.subgraph import Subgraph

_LEAST_VALUES = 50_000
"""A separable prior is probed at this many values, by repeating the truth."""
_FLAT_QUALITY = -60.0


@dataclass(frozen=True, eq=False)
class TransferCurve:
    """The quality of what a port sends, against that of what it hears."""

    heard: Array
    sent: Array


def transfer_curve(
    engine: Engine,
    port: str,
    truth: ArrayLike,
    qualities: ArrayLike | None = None,
    *,
    seed: int = 0,
) -> TransferCurve:
    """Probe a copy of the subgraph behind `port`. Its other ports hear what they last did.

    `truth` holds the true values on that port's wire. Binary variables are probed from 0 to 1 bit,
    and real ones from 10 dB below their own size to 50 dB above, unless `qualities` are given.
    """
    engine.graph.check_address(port, "transfer_curve")
    probe = _Probe(engine, {port: truth}, seed)
    if qualities is None:
        size = -10.0 * np.log10(np.mean(probe.truth(port) ** 2))
        binary = probe.kind(port) is Bernoulli
        qualities = np.linspace(0.0, 0.999, 21) if binary else size + np.linspace(-10.0, 50.0, 21)
    heard = np.asarray(qualities, dtype=float)
    return TransferCurve(heard, np.array([probe.reply({port: q}, port)[0] for q in heard]))


def state_evolution(
    engine: Engine, truth: Mapping[str, ArrayLike], iterations: int = 20, *, seed: int = 0
) -> list[dict[str, float]]:
    """For each iteration, the predicted quality of each port's message, and of `"belief port"`.

    It follows the engine's schedule with its parameters held, passing on only each message's
    quality. `truth` gives the true values on each wire, by either of its ports. A prior that is not
    Gaussian is taken as VAMP takes it: by the Gaussian that gives the belief its moments.
    """
    graph = engine.graph
    if any(len(wire) > 2 for wire in graph.wires):
        raise ConfigError("state evolution follows wires of two ports; merge the others' subgraphs")
    probe, history = _Probe(engine, truth, seed), list[dict[str, float]]()
    heard: dict[str, float | None] = dict.fromkeys(graph.ports)
    for _ in range(iterations):
        row = {}
        for step in engine.schedule.steps:
            for port in engine.schedule.senders(step, graph):
                own = {address: heard[address] for address in graph.addresses(owner(port))}
                row[port], belief = probe.reply(own, port)
                heard[graph.partner[port]] = row[port]
                row[f"belief {port}"] = belief
        history.append(row)
    return history


class _Probe:
    def __init__(self, engine: Engine, truth: Mapping[str, ArrayLike], seed: int) -> None:
        self._engine, self._truth = engine, truth
        # A child stream, or the errors would repeat a problem that was drawn with the same seed.
        (self._random,) = np.random.default_rng(seed).spawn(1)
        self._copies: dict[str, Subgraph] = {}

    def kind(self, port: str) -> type[Message]:
        wanted = self._engine.graph.ports[port].receives
        return Gaussian if issubclass(Gaussian, wanted) else wanted

    def truth(self, port: str) -> Array:
        graph = self._engine.graph
        given = next(
            (self._truth[end] for end in (port, *graph.partners[port]) if end in self._truth), None
        )
        if given is None or np.size(given) != np.prod(graph.shape(port)):
            raise ConfigError(f"give the true values at {port}, in the shape {graph.shape(port)}")
        return np.reshape(np.asarray(given, dtype=float), graph.shape(port))

    def reply(self, heard: Mapping[str, float | None], port: str) -> tuple[float, float]:
        """The qualities of what `port` sends, and of its belief. None is a flat message."""
        graph, name = self._engine.graph, owner(port)
        subgraph = self._copies[name] = self._copies.get(name) or deepcopy(graph[name])
        incoming = {
            graph.ports[end].name: self._message(end, heard) for end in graph.addresses(name)
        }
        sent, seen, truth = (
            subgraph.infer(incoming)[graph.ports[port].name],
            incoming[graph.ports[port].name],
            self.truth(port),
        )
        if isinstance(sent, Gaussian) or not isinstance(sent, Prior):
            return sent.quality(truth), (sent * seen).quality(truth)
        level = heard[port] if heard[port] is not None else _FLAT_QUALITY
        draws = range(-(-_LEAST_VALUES // truth.size))
        errors = [np.mean(((sent * self._made_up(port, level)).mean - truth) ** 2) for _ in draws]
        precision = 1.0 / np.mean(errors)
        added = max(precision - 10.0 ** (level / 10.0), 1e-6 * precision)  # type: ignore[operator]
        return float(10.0 * np.log10(added)), float(10.0 * np.log10(precision))

    def _message(self, port: str, heard: Mapping[str, float | None]) -> Any:
        if port not in heard and port in self._engine.received:
            return self._engine.received[port]
        quality = heard.get(port)
        if quality is None or np.isnan(quality):
            return self.kind(port).flat(self._engine.graph.shape(port))
        return self._made_up(port, quality)

    def _made_up(self, port: str, quality: Any) -> Any:
        return self.kind(port).made_up(self.truth(port), quality, self._random)
