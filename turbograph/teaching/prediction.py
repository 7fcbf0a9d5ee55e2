"""Predict what a graph will do without running it, by probing subgraphs with made-up messages.

A made-up message has independent errors of the size that it claims. Real ones are like that only
while loops are long and random, so the gap between a prediction and a run is worth a look.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from turbograph.compilation.compiled import single_threaded_blas
from turbograph.core.engine import Engine
from turbograph.core.graph import Wiring, owner
from turbograph.distributions.categorical import Categorical
from turbograph.distributions.messages import (
    Bernoulli,
    ComplexGaussian,
    Gaussian,
    Message,
    Prior,
    gaussian,
    is_gaussian,
    product,
)
from turbograph.distributions.numbers import square, white_noise
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.likelihoods import Observed
from turbograph.subgraphs.solving.deterministic import Deterministic

_PRIOR_VALUES, _SUBGRAPH_VALUES, _MOST_CALLS = 50_000, 10_000, 10
"""Short messages are drawn again and again, until about this many values have been probed."""
_FLAT_QUALITY = -60.0


@dataclass(frozen=True, eq=False)
class TransferCurve:
    """The quality of what a port sends, against that of what it hears.

    Parameters
    ----------
    heard, sent : ndarray, shape (point,)
        In dB of precision for real or complex variables, and in bits for binary ones and labels.
    """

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
    """Measure how good a port's reply is, for each quality of made-up message that it hears.

    This probes a copy of the subgraph, whose other ports hear what they last did.

    Parameters
    ----------
    engine : Engine
    port : str
        As ``"subgraph.port"``.
    truth : array_like
        The true values on that port's wire.
    qualities : array_like, optional
        Those to probe at. By default bits and labels are probed from no information to all, and
        other values from 10 dB below their own size to 50 dB above.
    seed : int
        Of the made-up errors.

    Returns
    -------
    TransferCurve
        Its arrays `heard` and `sent` are one curve of an `exit_chart`.

    References
    ----------
    ten Brink, "Convergence behavior of iteratively decoded parallel concatenated codes", IEEE
    Trans. Commun. 49(10), 2001.
    """
    engine.graph.check_address(port, "transfer_curve")
    probe, sent = _Probe(engine, {port: truth}, seed), []
    heard = np.ravel(probe.span(port) if qualities is None else qualities).astype(float)
    with single_threaded_blas:
        for quality in heard:
            probe.rewind()  # The same errors at every size make a smooth curve.
            sent.append(probe.reply({port: quality}, port)[0])
    return TransferCurve(heard, np.array(sent))


def state_evolution(
    engine: Engine, truth: Mapping[str, ArrayLike], iterations: int = 20, *, seed: int = 0
) -> list[dict[str, float]]:
    """Predict a run, by following its schedule and passing on only the quality of each message.

    Parameters are held, and damping is left out. A prior that is not Gaussian is taken as VAMP
    takes it: by the Gaussian that gives the belief its moments. A wire may have any number of
    ports.

    Parameters
    ----------
    engine : Engine
        It is left as it was.
    truth : mapping of str to array_like
        The true values on each wire, by any of its ports.
    iterations : int
    seed : int
        Of the made-up errors.

    Returns
    -------
    list of dict
        For each iteration, the quality of each port's message, and of ``"belief subgraph.port"``:
        in dB of precision for real or complex variables, and in bits for binary ones and labels.

    References
    ----------
    Bayati and Montanari, "The dynamics of message passing on dense graphs, with applications to
    compressed sensing", IEEE Trans. Inf. Theory 57(2), 2011.

    Examples
    --------
    >>> from turbograph import Graph, Schedule
    >>> from turbograph.subgraphs import GaussianChannel, IndependentGaussian
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 10_000))
    >>> parts = {"y": GaussianChannel(x + noise, noise_variance=1), "x": IndependentGaussian()}
    >>> graph = Graph(parts, [("y.signal", "x.values")])
    >>> engine = Engine(graph, Schedule(steps=["y", "x"]), {"y.signal": "flat"})
    >>> round(state_evolution(engine, {"x.values": x}, 1)[0]["belief x.values"])  # An error of 1/2.
    3
    """
    graph, schedule = engine.graph, engine.schedule
    probe, history = _Probe(engine, truth, seed), list[dict[str, float]]()
    order = [port for step in schedule.steps for port in schedule.senders(step, graph)]
    said: dict[str, float] = {}

    def reply(port: str) -> tuple[float, float]:
        ends = graph.addresses(owner(port))
        heard = {x: [said[other] for other in graph.partners[x] if other in said] for x in ends}
        return probe.reply({end: probe.together(end, heard[end]) for end in ends}, port)

    with single_threaded_blas:
        for _ in range(iterations):
            beliefs: dict[str, float] = {}
            for port in order:
                said[port], belief = reply(port)
                beliefs |= dict.fromkeys((port, *graph.partners[port]), belief)
            # Such a prior has its say in the belief even if another end spoke last.
            for port in sorted(probe.priors):
                beliefs |= dict.fromkeys((port, *graph.partners[port]), reply(port)[1])
            history.append(said | {f"belief {port}": belief for port, belief in beliefs.items()})
    return history


def needs_belief(message: Message) -> TypeGuard[Prior]:
    """A prior that is not Gaussian has no quality but that of the belief which it gives."""
    return isinstance(message, Prior) and not is_gaussian(message)


def _kind(wiring: Wiring, port: str, truth: Array) -> type[Message]:
    wanted = wiring.ports[port].receives
    if not issubclass(Gaussian, wanted):
        return wanted
    return ComplexGaussian if np.iscomplexobj(truth) else Gaussian


def _forecast(truth: Array, quality: float, random: np.random.Generator) -> Gaussian:
    """What a likelihood hears: the truth is this message plus noise, and not the reverse."""
    variance = 10.0 ** (-quality / 10.0)
    known = max(1.0 - variance / float(np.mean(square(truth))), 0.0)
    noise = np.sqrt(known * variance) * white_noise(truth.shape, random, np.iscomplexobj(truth))
    return gaussian(known * truth + noise, variance)


class _Probe:
    def __init__(self, engine: Engine, truth: Mapping[str, ArrayLike], seed: int) -> None:
        self._engine, self._truth, self._seed = engine, truth, seed
        for port in truth:
            engine.graph.check_address(port, "truth")
        self.rewind()
        self._copies: dict[str, Any] = {}
        self._replies: dict[object, tuple[float, float]] = {}
        self.priors: set[str] = set()
        """The ports that were seen to send a prior that is not Gaussian."""

    def rewind(self) -> None:
        # A child stream, or the errors would repeat a problem that was drawn with the same seed.
        (self._random,) = np.random.default_rng(self._seed).spawn(1)

    def truth(self, port: str) -> Array:
        graph = self._engine.graph
        given = next(
            (self._truth[end] for end in (port, *graph.partners[port]) if end in self._truth), None
        )
        if given is None or np.size(given) != np.prod(graph.shape(port)):
            raise ConfigError(f"give the true values at {port}, in the shape {graph.shape(port)}")
        is_complex = np.iscomplexobj(given) or (
            graph.ports[port].allows_complex and graph[owner(port)].is_complex
        )
        return np.reshape(np.asarray(given, complex if is_complex else float), graph.shape(port))

    def together(self, port: str, qualities: list[float]) -> float | None:
        """The quality of the product of independent messages. None if all are flat."""
        qualities = [quality for quality in qualities if not np.isnan(quality)]
        if len(qualities) < 2:
            return next(iter(qualities), None)
        truth = self.truth(port)
        kind = _kind(self._engine.graph, port, truth)
        if issubclass(kind, Gaussian):  # Precisions add.
            return float(10.0 * np.log10(np.sum(10.0 ** (np.array(qualities) / 10.0))))
        products = (
            reduce(product, [kind.made_up(truth, quality, self._random) for quality in qualities])
            for _ in range(-(-_PRIOR_VALUES // truth.size))
        )
        return float(np.mean([message.quality(truth) for message in products]))

    def span(self, port: str) -> Array:
        kind = _kind(self._engine.graph, port, truth := self.truth(port))
        if issubclass(kind, Gaussian):
            return np.asarray(
                np.linspace(-10.0, 50.0, 21) - 10.0 * np.log10(np.mean(square(truth)))
            )
        if kind not in (Bernoulli, Categorical):
            raise ConfigError(f"the range of a {kind.__name__} is not known; give qualities")
        return np.linspace(0.0, 0.999 * (1.0 if kind is Bernoulli else np.log2(len(truth))), 21)

    def reply(self, heard: Mapping[str, float | None], port: str) -> tuple[float, float]:
        """The qualities of what `port` sends, and of its belief. None is a flat message."""
        if (key := (port, *heard.values())) not in self._replies:
            self._replies[key] = self._measure(heard, port)
        return self._replies[key]

    def _measure(self, heard: Mapping[str, float | None], port: str) -> tuple[float, float]:
        graph, name, truth = self._engine.graph, owner(port), self.truth(port)
        subgraph = self._copies[name] = self._copies.get(name) or deepcopy(graph[name])
        own, found = graph.ports[port].name, []
        for _ in range(min(-(-_SUBGRAPH_VALUES // truth.size), _MOST_CALLS)):
            incoming = {
                graph.ports[end].name: self._message(end, heard) for end in graph.addresses(name)
            }
            sent = subgraph.send(own, incoming)
            if needs_belief(sent):
                self.priors.add(port)
                return self._measure_prior(sent, port, heard[port])
            belief = product(sent, incoming[own])
            found.append((sent.quality(truth), np.nan if belief is None else belief.quality(truth)))
        message, together = np.mean(found, axis=0).tolist()
        return message, together

    def _measure_prior(self, prior: Prior, port: str, level: float | None) -> tuple[float, float]:
        truth = self.truth(port)
        level = _FLAT_QUALITY if level is None or np.isnan(level) else level
        draws = range(-(-_PRIOR_VALUES // truth.size))
        kind = ComplexGaussian if np.iscomplexobj(truth) else Gaussian
        seen = (kind.made_up(truth, level, self._random) for _ in draws)
        if isinstance(prior, Observed):
            level = max(level, -10.0 * np.log10(np.mean(square(truth))))
            seen = (_forecast(truth, level, self._random) for _ in draws)
        errors = [np.mean(square(prior.posterior(x.mean, x.variance).mean - truth)) for x in seen]
        precision = 1.0 / np.mean(errors)
        added = max(precision - 10.0 ** (level / 10.0), 1e-6 * precision)
        return float(10.0 * np.log10(added)), float(10.0 * np.log10(precision))

    def _message(self, port: str, heard: Mapping[str, float | None]) -> Any:
        if port not in heard and port in self._engine.received:
            return self._engine.received[port]
        graph, quality = self._engine.graph, heard.get(port)
        if quality is None or np.isnan(quality):
            return _kind(graph, port, np.empty(0)).flat(graph.shape(port))
        subgraph, truth = graph[owner(port)], self.truth(port)
        if isinstance(subgraph, Deterministic) and graph.ports[port].name in subgraph.causes:
            return _forecast(truth, quality, self._random)
        return _kind(graph, port, truth).made_up(truth, quality, self._random)
