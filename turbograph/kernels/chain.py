"""The forward and backward passes of a Gauss-Markov chain."""

import numpy as np

from turbograph.compilation.compiled import kernel
from turbograph.foundation.parameters import Array


@kernel
def smooth(q: Array, vq: Array, rho: Array, variance: Array, out: Array) -> None:
    """Zero-mean chains x[m] = rho[m] x[m-1] + noise, each x[m] seen as N(q[m], vq[m]).

    out = the extrinsic mean and variance, the posterior covariance of x[m] and x[m-1], and the
    mean and variance of x[m] given all before it.
    """
    length = q.shape[1]
    gain = np.zeros(length)
    for n in range(q.shape[0]):
        mean = filtered = 0.0
        for m in range(length):
            mean *= rho[n, m]
            ahead = rho[n, m] ** 2 * filtered + (1.0 - rho[n, m] ** 2) * variance[n]
            out[0, n, m], out[1, n, m] = mean, ahead
            out[3, n, m], out[4, n, m] = mean, ahead
            gain[m] = rho[n, m] * filtered / ahead
            mean = (mean * vq[n, m] + q[n, m] * ahead) / (ahead + vq[n, m])
            filtered = ahead * vq[n, m] / (ahead + vq[n, m])
        # The backward message can be flat, so it is kept as a precision and a linear term.
        precision = linear = 0.0
        for m in range(length - 1, -1, -1):
            spread = out[1, n, m] / (1.0 + out[1, n, m] * precision)
            out[0, n, m] = spread * (out[0, n, m] / out[1, n, m] + linear)
            out[1, n, m] = spread
            out[2, n, m] = gain[m] * spread * vq[n, m] / (spread + vq[n, m])
            innovation = (1.0 - rho[n, m] ** 2) * variance[n]
            seen = 1.0 + precision * vq[n, m]
            scale = rho[n, m] / (vq[n, m] + innovation * seen)
            linear = scale * (linear * vq[n, m] + q[n, m])
            precision = scale * rho[n, m] * seen
