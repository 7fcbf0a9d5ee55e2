"""What can be measured of a subgraph from its messages alone."""

from copy import deepcopy
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from turbograph.core.subgraph import Messages, Subgraph
from turbograph.distributions.messages import Bernoulli, Message, gaussian, product
from turbograph.distributions.numbers import parts, square
from turbograph.foundation.parameters import Array

_MOST_CALLS = 20


def settle(subgraph: Subgraph, incoming: Messages, calls: int = _MOST_CALLS) -> Messages:
    """Call `infer` until its answer is steady, as a warm-started subgraph needs."""
    outgoing = subgraph.infer(dict(incoming))
    for _ in range(calls - 1):
        before, outgoing = outgoing, subgraph.infer(dict(incoming))
        if all(outgoing[port].change(before[port]) < 1e-7 for port in outgoing):
            break
    return outgoing


def echoes(subgraph: Subgraph, incoming: Messages, port: str, entries: Array) -> Array:
    """Pin one incoming entry at a time, and see how far the outgoing one follows it.

    A posterior follows all the way, which is an echo of 1, and an exact extrinsic message stays
    where it is, which is 0. Both runs start from copies, so a warm start cancels out.
    """
    seen = incoming[port]
    usual = settle(deepcopy(subgraph), incoming, 3)[port]
    found = []
    for entry in entries.astype(int):
        pinned: dict[str, Any] = {name: array.copy() for name, array in seen.arrays()}
        if isinstance(seen, Bernoulli):
            on = usual.probability.flat[entry]
            pinned["log_odds"].flat[entry] = 30.0 if on < 0.5 else -30.0
        else:
            # Moments under a broad reference, since the message may be any prior, or flat.
            reference = (seen.mean, 100.0 * seen.variance)
            mean, variance = (part.flat[entry] for part in usual.posterior(*reference)[:2])
            belief = usual.posterior(seen.mean, seen.variance).mean.flat[entry]
            pinned["mean"].flat[entry] = belief + np.sqrt(variance) * (
                np.sign(belief - mean) or 1.0
            )
            pinned["variance"].flat[entry] = 1e-4 * min(variance, seen.variance.flat[entry])
        sent = settle(deepcopy(subgraph), {**incoming, port: seen.replace(**pinned)}, 3)[port]
        if isinstance(seen, Bernoulli):
            found.append(abs(sent.probability.flat[entry] - on) / max(on, 1.0 - on))
        else:
            moved, spread = (part.flat[entry] for part in sent.posterior(*reference)[:2])
            unit = variance + 1e-300
            found.append(max(abs(moved - mean) / np.sqrt(unit), abs(spread - variance) / unit))
    return np.array(found)


def swapped_echoes(
    subgraph: Subgraph, incoming: Messages, port: str, random: np.random.Generator
) -> Array:
    """`echoes` for any type of message: give one entry the numbers of another, and see what moves.

    The echo is how far the outgoing entry moves, against how far the product of the two messages
    does, or if they have none, against how far the incoming one did.
    """
    seen, shape = incoming[port], subgraph.shape(port)
    fields = {name: array for name, array in seen if getattr(array, "shape", None) == shape}
    usual, found = settle(deepcopy(subgraph), incoming, 3)[port], []

    def moved(one: Message, other: Message, entry: int) -> float:
        pairs = zip(one.arrays(), other.arrays(), strict=True)
        return max(
            (
                abs(a.flat[entry] - b.flat[entry])
                for (_, a), (_, b) in pairs
                if a.shape == b.shape == shape
            ),
            default=0.0,
        )

    for entry, donor in random.integers(np.prod(shape), size=(6, 2)):
        changed = {name: array.copy() for name, array in fields.items()}
        for array in changed.values():
            array.flat[entry] = array.flat[donor]
        swapped = seen.replace(**changed)
        if (reference := moved(swapped, seen, entry)) > 0.0:
            sent = settle(deepcopy(subgraph), {**incoming, port: swapped}, 3)[port]
            if (belief := product(usual, swapped)) is not None:
                reference = moved(belief, product(usual, seen), entry) or reference
            found.append(moved(sent, usual, entry) / reference)
    return np.array(found)


def log_evidence(subgraph: Subgraph, incoming: Messages) -> float:
    """Thermodynamic integration: log Z = the integral over t in (0, 1) of E_t[log message].

    E_t is the belief when every incoming message is raised to the power t. This leaves out log Z at
    t = 0, which does not depend on the parameters of a subgraph that is a normalised distribution.
    """
    subgraph = deepcopy(subgraph)
    nodes, weights = leggauss(6)
    total = 0.0
    for top in np.arange(0.0, -80.0, -2.0):
        powers = np.exp(top - 1.0 - nodes)
        part = sum(
            weight * power * _expected_log_message(subgraph, incoming, power)
            for weight, power in zip(weights, powers, strict=True)
        )
        total += part
        if abs(part) < 1e-4:
            break
    return total


def _expected_log_message(subgraph: Subgraph, incoming: Messages, power: float) -> float:
    tempered: dict[str, Any] = {
        port: Bernoulli(log_odds=power * seen.log_odds)
        if isinstance(seen, Bernoulli)
        else gaussian(seen.mean, seen.variance / power)
        for port, seen in incoming.items()
    }
    total = 0.0
    for port, sent in settle(subgraph, tempered).items():
        seen = incoming[port]
        if isinstance(seen, Bernoulli):
            total += (seen.log_odds * (sent * tempered[port]).probability).sum()
        else:
            mean, variance, _ = sent.posterior(seen.mean, seen.variance / power)
            total -= (
                0.5 * parts(mean) * ((square(mean - seen.mean) + variance) / seen.variance).sum()
            )
    return total
