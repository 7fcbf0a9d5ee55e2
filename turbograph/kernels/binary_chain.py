"""The forward and backward passes of a two-state Markov chain."""

import math

from turbograph.compilation.compiled import kernel
from turbograph.foundation.parameters import Array


@kernel
def forward_backward(
    seen: Array, a: Array, b: Array, out: Array, counts: Array, forward: Array
) -> None:
    """`seen` is the likelihood ratio of on to off, a = P(on | off) and b = P(off | on).

    out = the extrinsic log-odds, and counts[n, i, j] the expected steps from state i to state j.
    forward = the odds of each state given all before it.
    """
    length = seen.shape[1]
    for n in range(seen.shape[0]):
        ahead = forward[n]
        stay_off, stay_on = 1.0 - a[n], 1.0 - b[n]
        ahead[0] = a[n] / b[n]
        for t in range(1, length):
            past = ahead[t - 1] * seen[n, t - 1]
            ahead[t] = (a[n] + stay_on * past) / (stay_off + b[n] * past)
        behind = 1.0
        for t in range(length - 1, 0, -1):
            out[n, t] = math.log(ahead[t] * behind)
            past, future = ahead[t - 1] * seen[n, t - 1], behind * seen[n, t]
            from_off, from_on = stay_off + a[n] * future, b[n] + stay_on * future
            scale = 1.0 / (from_off + past * from_on)
            counts[n, 0, 0] += scale * stay_off
            counts[n, 0, 1] += scale * a[n] * future
            counts[n, 1, 0] += scale * past * b[n]
            counts[n, 1, 1] += scale * past * stay_on * future
            behind = from_on / from_off
        out[n, 0] = math.log(ahead[0] * behind)
