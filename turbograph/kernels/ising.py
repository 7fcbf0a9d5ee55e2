"""Belief propagation for Ising models, on odds rather than log-odds: no exp or log an edge.

Site t's edges are offsets[t]:offsets[t + 1]. inbox[n, e] is the message that arrives along edge
e, and reverse[e] is the same edge as its other end numbers it. theta = exp(2 beta).
"""

import numpy as np
from numpy.typing import NDArray

from turbograph.compilation.compiled import inline, kernel
from turbograph.foundation.parameters import Array
from turbograph.kernels.vector_math import exp, log

Indices = NDArray[np.uint32]


@inline
def _gather(inbox: Array, first: int, last: int) -> float:
    product = 1.0
    for edge in range(first, last):
        product *= inbox[edge]
    return min(max(product, 1e-100), 1e100)


@kernel
def propagate(
    start: int,
    stop: int,
    offsets: Indices,
    reverse: Indices,
    field: Array,
    theta: Array,
    sweeps: int,
    inboxes: Array,
    out: Array,
) -> None:
    """Sweep the sites forwards and backwards in turn; out = the log-odds from the neighbours."""
    sites = field.shape[1]
    own = np.empty(sites)
    for n in range(start, stop):
        inbox, coupling = inboxes[n], theta[n]
        for t in range(sites):
            own[t] = exp(field[n, t])
        for sweep in range(sweeps):
            for place in range(sites):
                t = sites - 1 - place if sweep % 2 else place
                odds = own[t] * _gather(inbox, offsets[t], offsets[t + 1])
                for edge in range(offsets[t], offsets[t + 1]):
                    heard = inbox[edge]
                    inbox[reverse[edge]] = (coupling * odds + heard) / (odds + coupling * heard)
        for t in range(sites):
            own[t] = _gather(inbox, offsets[t], offsets[t + 1])
        for t in range(sites):
            out[n, t] = log(own[t])


@kernel
def neighbourhood_counts(
    start: int,
    stop: int,
    offsets: Indices,
    stride: int,
    field: Array,
    theta: Array,
    inboxes: Array,
    counts: Array,
) -> None:
    """counts[n, d, degree + s]: the expected number of sites in state d whose neighbours sum to s.

    Given a site's state its neighbours are independent under the BP belief, so the distribution
    of their sum is built up one neighbour at a time.
    """
    degree = counts.shape[2] // 2
    off, on = np.empty(degree + 1), np.empty(degree + 1)
    for n in range(start, stop):
        inbox, coupling = inboxes[n], theta[n]
        scale = 1.0 / (coupling * coupling - 1.0)
        for t in range(0, field.shape[1], stride):
            first, last = np.int64(offsets[t]), np.int64(offsets[t + 1])
            odds = exp(field[n, t]) * _gather(inbox, offsets[t], offsets[t + 1])
            off[0] = 1.0 / (1.0 + odds)
            on[0] = odds * off[0]
            for k in range(last - first):
                # P(neighbour on | site off), and given on, solved from the neighbour's message.
                if_off = (coupling * inbox[first + k] - 1.0) * scale
                if_on = if_off * coupling / inbox[first + k]
                off[k + 1], on[k + 1] = off[k] * if_off, on[k] * if_on
                for j in range(k, 0, -1):
                    off[j] += (off[j - 1] - off[j]) * if_off
                    on[j] += (on[j - 1] - on[j]) * if_on
                off[0] *= 1.0 - if_off
                on[0] *= 1.0 - if_on
            for j in range(last - first + 1):
                counts[n, 0, degree + 2 * j - (last - first)] += off[j]
                counts[n, 1, degree + 2 * j - (last - first)] += on[j]


@kernel
def bethe(
    start: int,
    stop: int,
    offsets: Indices,
    reverse: Indices,
    field: Array,
    theta: Array,
    inboxes: Array,
    out: Array,
) -> None:
    """out = log Z, where a site that is on weighs exp(field) and an edge that agrees theta."""
    sites = field.shape[1]
    cavity, totals = np.empty(len(reverse)), np.empty(sites)
    for n in range(start, stop):
        inbox, coupling, total = inboxes[n], theta[n], 0.0
        for t in range(sites):
            odds = exp(field[n, t]) * _gather(inbox, offsets[t], offsets[t + 1])
            totals[t] = 1.0 + odds
            total += max(field[n, t] - 300.0, 0.0)  # What `exp` cut off.
            for edge in range(offsets[t], offsets[t + 1]):
                cavity[edge] = odds / (odds + inbox[edge])
        for t in range(sites):
            product = 1.0
            for edge in range(offsets[t], offsets[t + 1]):
                mine, theirs = cavity[edge], cavity[reverse[edge]]
                pair = 1.0 + (coupling - 1.0) * (mine * theirs + (1.0 - mine) * (1.0 - theirs))
                product *= np.sqrt(pair) / (1.0 - mine + mine * inbox[edge])
                if not 1e-100 < product < 1e100:
                    total, product = total + log(product), 1.0
            total += log(totals[t]) + log(product)
        out[n] = total
