"""The contract of a Subgraph."""

from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from turbograph.core.subgraph import Messages, Port, Subgraph
from turbograph.distributions.categorical import Categorical
from turbograph.distributions.messages import (
    Bernoulli,
    ComplexGaussian,
    Gaussian,
    Message,
    Posterior,
    Prior,
    fault_in,
    gaussian,
)
from turbograph.foundation.parameters import Array
from turbograph.testing import probes
from turbograph.testing.failure import EM_STEPS, Checked, CheckFailed, doing, require

Evidence = Callable[[Subgraph, Messages], float]

_PROBES = 6
_EXACT_ECHO = 1e-6
_APPROXIMATE_ECHO = 0.5
"""Loops bring a little of a message back. Beyond half, it is more posterior than extrinsic."""
_EXACT_LOSS = 1e-3
_APPROXIMATE_LOSS = 0.5
"""Nats for each learned value: the usual gap between a sound estimate and the likeliest one."""


def check_subgraph(
    subgraph: Subgraph,
    incoming: Messages | None = None,
    *,
    approximate: bool = False,
    log_evidence: Evidence | None = None,
    seed: int = 0,
) -> Checked:
    """Check that a subgraph's messages are sound and extrinsic, and that learning gains evidence.

    Parameters
    ----------
    subgraph : Subgraph
        It is left as it was.
    incoming : mapping of str to Message, optional
        Typical messages by port. Those that are left out are made up.
    approximate : bool
        Whether inference is not exact, as in AMP, EP and loopy belief propagation.
    log_evidence : callable, optional
        ``log_evidence(subgraph, incoming)``. For a distribution over the ports it is worked out
        from the messages. A likelihood, such as a solver that receives priors, needs it given, or
        its learning is not checked.
    seed : int
        Of the made-up messages.

    Returns
    -------
    tuple of str
        The checks that passed. Its attribute ``skipped`` has the others, each with the reason.

    Raises
    ------
    CheckFailed
        It names the mistake.

    Examples
    --------
    >>> from turbograph.subgraphs import BinaryMarkovChain
    >>> check_subgraph(BinaryMarkovChain())
    passed: messages, extrinsic support, extremes, evidence
    """
    require(isinstance(subgraph, Subgraph), f"{subgraph!r} is not a Subgraph; pass an instance")
    name, random = type(subgraph).__name__, np.random.default_rng(seed)
    with doing(name):
        subgraph = deepcopy(subgraph)
        incoming = _complete(subgraph, incoming or {}, random)
        fresh = deepcopy(subgraph)
    with doing(f"{name}.infer"):
        _infer(subgraph, incoming)
        probes.settle(subgraph, incoming)
    with doing(f"{name}.send"):
        _check_send(subgraph, incoming)
    passed, skipped = ["messages"], {}
    for port in subgraph.ports:
        check = f"extrinsic {port.name}"
        with doing(f"{name}'s port {port.name!r}"):
            if port.name not in incoming:
                skipped[check] = "the port is optional, and `incoming` has no message for it"
            elif _can_probe(port):
                _check_extrinsic(subgraph, incoming, port, approximate, random)
            elif len(echoes := probes.swapped_echoes(subgraph, incoming, port.name, random)):
                _judge(echoes, approximate)
            else:
                skipped[check] = "its messages have no entries that differ, by which to trace them"
        passed += [check] * (check not in skipped)
    for description, unusual in _extremes(subgraph, incoming):
        with doing(f"{name}, given {description}"):
            trial = deepcopy(fresh)
            for _ in range(2):
                _infer(trial, unusual)
                _learn(trial, unusual)
    passed.append("extremes")
    if all(_can_probe(port) and port.receives is not Prior for port in _wired(subgraph, incoming)):
        log_evidence = log_evidence or probes.log_evidence
    with doing(f"{name}.learn"):
        if not _learn(deepcopy(subgraph), incoming):
            skipped["evidence"] = "it learns nothing"
        elif log_evidence is None:
            skipped["evidence"] = "its messages do not determine its evidence; pass log_evidence"
        else:
            _check_learning(subgraph, incoming, log_evidence, approximate)
            passed.append("evidence")
    return Checked(passed, skipped)


def _wired(subgraph: Subgraph, incoming: Messages) -> list[Port]:
    return [port for port in subgraph.ports if port.name in incoming or not port.optional]


def _complete(subgraph: Subgraph, given: Messages, random: np.random.Generator) -> dict[str, Any]:
    """Size every axis, and make up the messages that are not given."""
    names = [port.name for port in subgraph.ports if isinstance(port, Port)]
    require(len(set(names)) == len(subgraph.ports) > 0, "ports must be Ports with distinct names")
    require(given.keys() <= set(names), f"incoming must be keyed by the ports {names}")
    require(hasattr(subgraph, "sizes"), "__init__ must call super().__init__(**parameters)")
    for port in subgraph.ports:
        if shape := getattr(given.get(port.name), "shape", None):
            subgraph.sizes = dict(zip(port.axes, shape, strict=False)) | subgraph.sizes
        subgraph.is_complex |= getattr(given.get(port.name), "is_complex", False)
    incoming = {}
    for port in _wired(subgraph, given):
        for axis in port.axes:
            subgraph.sizes = dict(subgraph.implied_sizes()) | subgraph.sizes
            subgraph.sizes.setdefault(axis, 2 if axis == "component" else 30)
        shape = subgraph.shape(port.name)
        if port.name in given:
            message = given[port.name]
        else:
            is_complex = port.is_complex or (port.allows_complex and subgraph.is_complex)
            message = _make_up(port, shape, is_complex, random)
        fault = fault_in(message, port.receives, shape)
        require(fault is None, f"incoming[{port.name!r}] has {fault}")
        incoming[port.name] = message
    return incoming


def _make_up(
    port: Port, shape: tuple[int, ...], is_complex: bool, random: np.random.Generator
) -> Message:
    """A noisy wave, so that a subgraph which looks for structure has some to find."""
    wave = np.sin(0.4 * np.arange(np.prod(shape))).reshape(shape)
    wave += 0.5 * random.standard_normal(shape)
    if is_complex and issubclass(ComplexGaussian, port.receives):
        turned = wave * np.exp(0.3j * np.arange(shape[-1]))
        return ComplexGaussian(mean=0.5 + turned, variance=random.uniform(0.1, 0.4, shape))
    if issubclass(Gaussian, port.receives):
        return Gaussian(mean=0.5 + wave, variance=random.uniform(0.1, 0.4, shape))
    if issubclass(Bernoulli, port.receives):
        return Bernoulli(log_odds=2.0 * wave - 0.5)
    if issubclass(Categorical, port.receives):
        return Categorical(log_weights=2.0 * wave)
    raise CheckFailed(f"give a typical {port.receives.__name__} as incoming[{port.name!r}]")


def _unchanged(method: Callable[[Messages], Any], incoming: Messages) -> Mapping[str, Any]:
    given, before = dict(incoming), deepcopy(dict(incoming))
    result = method(given)
    require(given == before, "it changes its inputs; work on a copy")
    require(isinstance(result, Mapping), f"it must return a dict, not {type(result).__name__}")
    return dict(result)


def _infer(subgraph: Subgraph, incoming: Messages) -> None:
    outgoing = _unchanged(subgraph.infer, incoming)
    for port in _wired(subgraph, incoming):
        fault = fault_in(outgoing.get(port.name), port.sends, subgraph.shape(port.name))
        require(fault is None, f"port {port.name!r} sent {fault}")
    require(
        outgoing.keys() <= {port.name for port in subgraph.ports},
        "it must send to its ports, and to no others",
    )


def _learn(subgraph: Subgraph, incoming: Messages) -> dict[str, Any]:
    return subgraph.update(_unchanged(subgraph.learn, incoming))


def _check_send(subgraph: Subgraph, incoming: Messages) -> None:
    for port, whole in deepcopy(subgraph).infer(incoming).items():
        alone = deepcopy(subgraph).send(port, incoming)
        pairs = zip(whole.arrays(), alone.arrays(), strict=True)
        same = all(np.allclose(one, other, rtol=1e-3) for (_, one), (_, other) in pairs)
        require(same, f"it disagrees with infer at port {port!r}")


def _can_probe(port: Port) -> bool:
    real = issubclass(Gaussian, port.receives) and issubclass(port.sends, Prior)
    return real or port.receives is port.sends is Bernoulli


def _check_extrinsic(
    subgraph: Subgraph,
    incoming: Messages,
    port: Port,
    approximate: bool,
    random: np.random.Generator,
) -> None:
    seen, flat = incoming[port.name], Gaussian.flat(subgraph.shape(port.name))
    if not isinstance(seen, Gaussian | Bernoulli):
        mean, variance, _ = seen.posterior(flat.mean, flat.variance)
        incoming = {**incoming, port.name: gaussian(mean, variance)}
        subgraph = deepcopy(subgraph)
        probes.settle(subgraph, incoming)
    entries = random.permutation(flat.mean.size)[:_PROBES]
    _judge(probes.echoes(subgraph, incoming, port.name, entries), approximate)


def _judge(echoes: Array, approximate: bool) -> None:
    require(
        echoes.mean() < _APPROXIMATE_ECHO,
        f"it sends a posterior, not an extrinsic message (echo {echoes.mean():.2f}); leave out "
        "each entry's own incoming message",
    )
    require(
        approximate or echoes.max() < _EXACT_ECHO,
        f"an entry's own incoming message leaks into its outgoing one (echo {echoes.max():.2g}); "
        "leave it out, or pass approximate=True if inference is not exact",
    )


class _Opaque(Prior):
    """A prior with nothing but the interface, as a user's own would be."""

    hidden: Any

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        return Posterior(*self.hidden.posterior(mean, variance))


def _extremes(subgraph: Subgraph, incoming: Messages) -> Iterator[tuple[str, Messages]]:
    for port in _wired(subgraph, incoming):
        seen, cases = incoming[port.name], dict[str, Message]()
        if isinstance(seen, Gaussian):
            cases["a flat message"] = type(seen).flat(seen.shape)
            cases["a very narrow message"] = seen.replace(variance=1e-14)
            cases["a far-off message"] = seen.replace(mean=seen.mean - 1e4)
        elif isinstance(seen, Bernoulli):
            cases["a flat message"] = Bernoulli.flat(seen.shape)
            cases["a certain message"] = Bernoulli(log_odds=1e4 * np.sign(seen.log_odds))
            cases["a message that all are off"] = Bernoulli(log_odds=np.full(seen.shape, -1e4))
        if port.receives is Prior:
            cases["a prior that is not Gaussian"] = _Opaque(hidden=seen)
        for description, message in cases.items():
            yield f"{description} at port {port.name!r}", {**incoming, port.name: message}


def _check_learning(
    subgraph: Subgraph, incoming: Messages, log_evidence: Evidence, approximate: bool
) -> None:
    before = log_evidence(subgraph, incoming)
    for steps in EM_STEPS:
        for _ in range(steps):
            learned = _learn(subgraph, incoming)
            probes.settle(subgraph, incoming)
        values = sum(np.size(value) for value in learned.values())
        loss = before - (before := log_evidence(subgraph, incoming))
        allowed = _APPROXIMATE_LOSS * values if approximate else _EXACT_LOSS
        remedy = "check the update" + (", or give messages typical of the model" * approximate)
        require(loss < allowed, f"it lowers the log-evidence by {loss:.3g}; {remedy}")
