"""The port `output` of the bilinear solvers, at which they hear any likelihood of the product."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from turbograph.core.subgraph import Messages, Port, Subgraph
from turbograph.distributions.messages import Gaussian, Prior, is_gaussian
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array
from turbograph.kernels.bilinear_amp import Sums
from turbograph.subgraphs.solving.bilinear import Bilinear


class OpenBilinear(Bilinear):
    """output = left.T @ right, which is either observed in Gaussian noise or wired to a channel."""

    ports = (
        *Bilinear.ports,
        Port("output", Prior, Gaussian, ("row", "column"), optional=True, replaces="observations"),
    )

    def __init__(
        self,
        observations: ArrayLike | None,
        rank: int | None,
        column_sum: float | None,
        left_start: ArrayLike | None,
        right_start: ArrayLike | None,
        seed: int,
        /,
        **parameters: Any,
    ) -> None:
        if rank is None or int(rank) < 1:
            raise ConfigError(f"{type(self).__name__} needs the input 'rank', of at least 1")
        self.direct = observations is not None
        if observations is not None:
            super().__init__(
                observations, rank, column_sum, left_start, right_start, seed, **parameters
            )
            return
        Subgraph.__init__(self, **parameters)
        self.sizes["component"], self.seed = int(rank), int(seed)
        self.column_sum = None if column_sum is None else float(column_sum)
        for axis, guess in (("row", left_start), ("column", right_start)):
            if guess is not None:
                self.sizes[axis] = np.atleast_2d(guess).shape[1]
        self.left_start, self.right_start = (
            self._start("left", left_start),
            self._start("right", right_start),
        )

    def _product(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        output = given["left"].T @ given["right"]
        if self.column_sum is not None and not np.allclose(given["right"].sum(0), self.column_sum):
            raise ConfigError(
                "the draw at `right` misses column_sum; use a prior that keeps it, such as "
                "Dirichlet, or give the values there"
            )
        if not self.direct:
            return {"output": output}
        noisy = random.normal(output, np.sqrt(self.noise_variance)[:, None])
        return {
            "observations": noisy if self.missing is None else np.where(self.missing, np.nan, noisy)
        }

    def _likelihood(self, incoming: Messages) -> Prior | None:
        """What the port `output` hears. None if the solver has its own observations."""
        if self.direct == ("output" in incoming):
            raise ConfigError(
                f"{type(self).__name__} needs either observations or a wire at its port `output`; "
                "give one of the two"
            )
        return incoming.get("output")

    def _first_beliefs(self, incoming: Messages) -> list[Array]:
        """Each factor's (mean, variance): its start, or else a random draw about the prior."""
        random, beliefs = np.random.default_rng(self.seed), []
        for port, start in (("left", self.left_start), ("right", self.right_start)):
            if start is not None:
                beliefs.append(np.stack([start, 0.0 * start]))
                continue
            shape = self.shape(port)
            vague = np.full(shape, 100.0 * (1.0 + (self.power if self.direct else 100.0)))
            mean, variance, _ = incoming[port].posterior(np.zeros(shape), vague)
            beliefs.append(
                np.stack([mean + np.sqrt(variance) * random.standard_normal(shape), variance])
            )
        return beliefs


def score(likelihood: Prior, p: Array, vp: Array) -> tuple[Array, Array, Array]:
    """The slope u of the log-evidence in p, its curvature -vu, and the log-evidence itself.

    A likelihood that is not log-concave may have a negative vu, for which zero stands in.
    """
    z, vz, evidence = likelihood.posterior(p, vp)
    if is_gaussian(likelihood):
        vu = 1.0 / (vp + likelihood.variance)
        return vu * (likelihood.mean - p), vu, evidence
    return (z - p) / vp, np.maximum(1.0 - vz / vp, 0.0) / vp, evidence


def predict(left: Array, right: Array, u: Array, blur: float) -> tuple[Array, Array, Array]:
    """BiG-AMP's p, vp and vbar, from each factor's (mean, variance) and the last u."""
    (s, vs), (a, va) = left, right
    vbar = (s**2).T @ va + vs.T @ a**2
    return s.T @ a - u * vbar, vbar + vs.T @ va + blur, vbar


def sweep_through(
    likelihood: Prior, blur: float, left: Array, right: Array, last: Array, step: float, out: Array
) -> Sums:
    """`kernels.bilinear_amp.sweep` for any likelihood, of the product plus noise of `blur`."""
    (s, vs), (a, va) = left, right
    p, vp, vbar = predict(left, right, last, blur)
    u, vu, evidence = score(likelihood, p, vp)
    out[:] = last + step * (u - last)
    # The Bethe cost is the greatest over the last u. Newton's step there is exact for a Gaussian.
    rise = (u - last) ** 2 / np.maximum(1.0 - vbar * vu, 1e-12)
    return Sums(
        left=np.array([a @ u.T, a**2 @ vu.T, va @ vu.T]),
        right=np.array([s @ u, s**2 @ vu, vs @ vu]),
        rows=np.array([u**2, vu, (vp * u - vbar * last) ** 2]).sum(axis=2),
        misfit=float(np.sum(0.5 * vbar * (rise - last**2) - evidence)),
    )
