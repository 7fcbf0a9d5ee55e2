"""The sum and the product of two arrays of variables, entry by entry."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from turbograph.core.subgraph import Messages
from turbograph.distributions.density import limited
from turbograph.distributions.messages import Gaussian, Posterior, Prior, gaussian, is_gaussian
from turbograph.distributions.numbers import log_normal
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.likelihoods import Implied
from turbograph.subgraphs.solving.deterministic import Deterministic, open_port
from turbograph.subgraphs.solving.pieces import Weighed, refined

_SIGNS = {"first": 1.0, "second": 1.0, "output": -1.0}
"""The variables, with these signs, add up to zero."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Sum(Deterministic):
    """The sum of two arrays of real or complex variables.

    ::

        output = first + second

    Each of those three ports, (component, sample), can be wired to a solver, a prior or a channel.
    The messages are exact if at most one port hears a prior that is not Gaussian, and otherwise
    expectation propagation's. It has no parameters.

    Examples
    --------
    >>> from turbograph import Engine, Graph, Schedule
    >>> from turbograph.subgraphs import GaussianChannel, IndependentGaussian
    >>> parts = {"a": IndependentGaussian(), "b": IndependentGaussian(variance=2.0)}
    >>> parts |= {"y": GaussianChannel([8.0], noise_variance=1.0), "sum": Sum()}
    >>> wires = [("a.values", "sum.first"), ("b.values", "sum.second"), ("y.signal", "sum.output")]
    >>> graph = Graph(parts, wires)
    >>> engine = Engine(graph, Schedule(steps=list(parts)), dict.fromkeys(graph.ports, "flat"))
    >>> _ = engine.step()
    >>> print(engine.belief("b.values").mean)
    [[4.]]
    """

    ports = tuple(open_port(name, allows_complex=True) for name in _SIGNS)

    def moments(self, port: str, heard: Messages) -> Posterior:
        return self._projected(port, heard).posterior(heard[port].mean, heard[port].variance)

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        return {"output": given["first"] + given["second"]}

    def _projected(self, port: str, heard: Messages) -> Gaussian:
        others = [name for name in _SIGNS if name != port]
        mean = -_SIGNS[port] * sum(_SIGNS[name] * heard[name].mean for name in others)
        return gaussian(mean, limited(heard[others[0]].variance + heard[others[1]].variance))

    def _message(self, port: str, heard: Messages, incoming: Messages) -> Prior:
        priors = [name for name in _SIGNS if not is_gaussian(incoming[name])]
        if not priors or port in priors or port in self.gaussian_ports:
            return self._projected(port, heard)
        return Implied(moments=partial(self._through, port, priors[0], incoming[priors[0]], heard))

    def _through(
        self, port: str, other: str, prior: Prior, heard: Messages, mean: Array, variance: Array
    ) -> Posterior:
        """The posterior of `other` under its own prior, shared out among the Gaussian terms."""
        (third,) = _SIGNS.keys() - {port, other}
        cavity = self._projected(other, {**heard, port: gaussian(mean, variance)})
        found, spread = prior.posterior(cavity.mean, cavity.variance), heard[third].variance
        share, sign = variance / (variance + spread), -_SIGNS[port] * _SIGNS[other]
        moved = mean + sign * share * (found.mean - cavity.mean)
        return Posterior(moved, share * spread + share**2 * found.variance, found.log_evidence)


class Product(Deterministic):
    """The product of two arrays of real variables, entry by entry.

    ::

        output = first * second

    Each of those three ports, (component, sample), can be wired to a solver, a prior or a channel.
    Given one factor the other is Gaussian, so the moments take a quadrature over only the better
    known of the two. It has no parameters.
    """

    ports = tuple(open_port(name) for name in _SIGNS)
    causes = ("first", "second")

    def moments(self, port: str, heard: Messages) -> Posterior:
        first, second, (r, w) = (
            np.broadcast_arrays(
                heard[name].mean[..., None], limited(heard[name].variance)[..., None]
            )
            for name in _SIGNS
        )
        swap = first[1] * second[0] ** 2 > second[1] * first[0] ** 2
        swap = np.where(first[0] * second[0] == 0.0, first[1] > 1e12 * second[1], swap)
        (ma, va), (mb, vb) = np.where(swap, second, first), np.where(swap, first, second)
        wants_a = swap == (port == "second")

        def on(edges: Array) -> tuple[Weighed, Array]:
            half = np.diff(edges)[..., None] / 2.0
            a = (edges[..., :-1, None] + half * (1.0 + _NODES)).reshape(*r.shape[:-1], -1)
            spread = w + a**2 * vb
            b, variance = (mb * w + a * vb * r) / spread, vb * (w / spread)
            heights = log_normal(a - ma, va) + log_normal(r - a * mb, spread)
            heights += np.log(np.maximum(half * _WEIGHTS, 1e-300)).reshape(a.shape)
            wanted = np.where(wants_a, a, b), np.where(wants_a, 0.0, variance)
            wanted = (a * b, a**2 * variance) if port == "output" else wanted
            heights, mean, variance = (x.reshape(*half.shape[:-1], -1) for x in (heights, *wanted))
            cells = Weighed(heights, (mean, variance), (mean, variance))
            mean, variance, log_mass = cells.posterior(cells.x)
            roughness = np.minimum(np.ptp(heights - np.log(_WEIGHTS), axis=-1), 1.0)
            return Weighed(log_mass, (mean, variance), (mean, variance)), roughness

        # No a further off than this can beat a = ma, or one a deviation away.
        misfit = (r - ma * mb) ** 2 / (w + (ma**2 + va) * vb + va * mb**2)
        cells = refined(on, ma, np.sqrt(va * (64.0 + 2.0 * misfit)))
        return cells.posterior(cells.x)

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        return {"output": given["first"] * given["second"]}
