"""The forward and backward passes of Bahl, Cocke, Jelinek and Raviv."""

import math

import numpy as np
from numpy.typing import NDArray

from turbograph.compilation.compiled import kernel
from turbograph.foundation.parameters import Array


@kernel
def forward_backward(
    following: NDArray[np.int64],
    symbols: NDArray[np.int64],
    inputs: Array,
    outputs: Array,
    out: Array,
    out_symbols: Array,
) -> float:
    """Write the extrinsic log-odds of each input bit and output symbol, and return log Z.

    The trellis starts in state 0.
    From a state and a bit, `following` gives the next state and `symbols` the output symbol.
    inputs[t, bit] and outputs[t, symbol] are likelihoods.
    """
    length, states = len(inputs), len(following)
    ahead, evidence = np.zeros((length + 1, states)), 0.0
    ahead[0, 0] = 1.0
    for t in range(length):
        total = 0.0
        for s in range(states):
            for bit in range(2):
                weight = ahead[t, s] * inputs[t, bit] * outputs[t, symbols[s, bit]]
                ahead[t + 1, following[s, bit]] += weight
                total += weight
        for s in range(states):
            ahead[t + 1, s] /= total
        evidence += math.log(total)
    behind, earlier, sums = np.ones(states), np.empty(states), np.empty(4)
    for t in range(length - 1, -1, -1):
        sums[0] = sums[1] = sums[2] = sums[3] = 1e-300
        total = 0.0
        for s in range(states):
            earlier[s] = 0.0
            for bit in range(2):
                weight = outputs[t, symbols[s, bit]] * behind[following[s, bit]]
                sums[bit] += ahead[t, s] * weight
                onward = ahead[t, s] * inputs[t, bit] * behind[following[s, bit]]
                sums[2 + symbols[s, bit]] += onward
                earlier[s] += inputs[t, bit] * weight
            total += earlier[s]
        for s in range(states):
            behind[s] = earlier[s] / total
        out[t] = math.log(sums[1]) - math.log(sums[0])
        out_symbols[t] = math.log(sums[3]) - math.log(sums[2])
    return evidence
