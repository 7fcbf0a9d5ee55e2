"""Belief propagation for the Potts model, with edges laid out as in `turbograph.kernels.ising`."""

import numpy as np

from turbograph.compilation.compiled import kernel
from turbograph.foundation.parameters import Array
from turbograph.kernels.ising import Indices


@kernel
def propagate(
    offsets: Indices,
    reverse: Indices,
    own: Array,
    theta: float,
    sweeps: int,
    inbox: Array,
    cavity: Array,
) -> None:
    """Sweep the sites forwards and backwards in turn. Arrays have a column for each class.

    inbox[e] arrives along edge e, and cavity[e] is that site's belief without it.
    """
    sites, classes = own.shape
    belief = np.empty(classes)
    for sweep in range(sweeps):
        for place in range(sites):
            t = sites - 1 - place if sweep % 2 else place
            for k in range(classes):
                belief[k] = own[t, k]
            for edge in range(offsets[t], offsets[t + 1]):
                total = 0.0
                for k in range(classes):
                    belief[k] *= inbox[edge, k]
                    total += belief[k]
                for k in range(classes):
                    belief[k] /= total
            for edge in range(offsets[t], offsets[t + 1]):
                total = 0.0
                for k in range(classes):
                    cavity[edge, k] = belief[k] / inbox[edge, k]
                    total += cavity[edge, k]
                for k in range(classes):
                    cavity[edge, k] /= total
                    inbox[reverse[edge], k] = 1.0 + (theta - 1.0) * cavity[edge, k]
