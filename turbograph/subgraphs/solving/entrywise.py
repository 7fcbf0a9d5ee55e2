"""`BilinearEP` under any likelihood: each entry of the product has a Gaussian site of its own."""

from typing import Any

import numpy as np

from turbograph.core.subgraph import Messages
from turbograph.distributions.evidence import log_overlap, total
from turbograph.distributions.messages import Gaussian
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.solving.damping import AdaptiveStep
from turbograph.subgraphs.solving.output import predict, score
from turbograph.subgraphs.solving.sites import Sites, diagonal, outer

_LEAST_SHARE, _MOST_SHARE = 1e-6, 0.8
"""Of a belief's precision, that which its site brings. One entry that pinned both factors would
couple them, and they are taken to be independent. A capped site still gives the right mean."""
_COOL = 0.01
"""The share of the likelihood's own noise at which tempering no longer counts."""
_LEAST_VARIANCE = 1e-12
"""Of a cavity, relative to the power of the product."""


class EntrywiseEP:
    """The site of z = s . a is exp(linear z - precision z**2 / 2): a weighted observation.

    Given those and one factor, the other is a set of small Gaussian problems, which `Sites` solves.
    Each site is then set so that z has the moments that its likelihood gives it. Early factors are
    surer than they should be, and a robust likelihood would take their errors for outliers. So the
    likelihood is tempered at first, by Gaussian noise that cools in each sweep.
    """

    def __init__(self, left: Array, right: Array, column_sum: float | None, step: float) -> None:
        """`left` and `right` are first (mean, variance)."""
        self.left, self.right = Sites(left[0]), Sites(right[0], column_sum)
        self._z = left[0].T @ right[0]
        self._power = float(np.mean(self._z**2)) or 1.0
        self._p, vp, _ = predict(left, right, np.zeros(1), 0.0)
        self._vp = np.maximum(vp, 1e-2 * self._power)
        self._blur = float(self._vp.mean())
        self._precision, self._linear = np.zeros((2, *self._z.shape))
        self._damping, self._begun = AdaptiveStep(step), False

    def infer(
        self, incoming: Messages, sweeps: int, step: float, cooling: float
    ) -> dict[str, Gaussian]:
        for _ in range(sweeps):
            self._blur *= cooling
            self._fit_sites(incoming["output"])
            precision, linear = self._precision, self._linear
            second = self.left.second_moment()
            self.right.refine(
                second @ precision, self.left.mean @ linear, incoming["right"], 1, step
            )
            from_right = _traces(second, self.right.covariance)
            second = self.right.second_moment()
            self.left.refine(
                second @ precision.T, self.right.mean @ linear.T, incoming["left"], 1, step
            )
            self._predict(from_right, _traces(self.left.covariance, outer(self.right.mean)))
        output = Gaussian(mean=self._p, variance=self._vp + self._blur)
        self.sent = {"left": self.left.cavity, "right": self.right.cavity, "output": output}
        return self.sent

    def log_partition(self, incoming: Messages) -> float | None:
        sites = (self._z - self._p) ** 2 / self._vp + np.log1p(self._precision * self._vp)
        overlaps = (log_overlap(incoming[port], sent) for port, sent in self.sent.items())
        return total(0.5 * sites.sum(), self.left.log_scale(), self.right.log_scale(), *overlaps)

    @property
    def cooled(self) -> bool:
        """Whether the tempering is negligible beside the likelihood's own noise."""
        return bool(self._blur * self._precision.mean() < _COOL)

    def _fit_sites(self, likelihood: Any) -> None:
        p, vp = self._p, self._vp
        u, vu, _ = score(likelihood, p, vp + self._blur)
        share = np.clip(vu * vp, _LEAST_SHARE, _MOST_SHARE)
        precision = share / ((1.0 - share) * vp)
        linear = u + precision * (p + vp * u)
        step = self._damping.length if self._begun else 1.0
        self._precision = self._precision + step * (precision - self._precision)
        self._linear, self._begun = self._linear + step * (linear - self._linear), True

    def _predict(self, *variances: Array) -> None:
        """The cavity of each z: its site is taken out of the variance that each factor gives it."""
        vp = sum(v / np.maximum(1.0 - self._precision * v, 1.0 - _MOST_SHARE) for v in variances)
        z = self.left.mean.T @ self.right.mean
        self._vp = np.maximum(vp, _LEAST_VARIANCE * self._power)
        self._damping = self._damping.after((z - self._z).reshape(1, -1))
        self._z, self._p = z, z - self._vp * (self._linear - self._precision * z)


def _traces(rows: Array, columns: Array) -> Array:
    """(row, column): the trace of the product of each two packed matrices."""
    twice = np.full((len(rows), 1), 2.0)
    twice[diagonal(int(np.sqrt(2 * len(rows))))] = 1.0
    return np.asarray((twice * rows).T @ columns)
