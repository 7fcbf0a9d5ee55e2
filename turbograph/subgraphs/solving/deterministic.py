"""What the deterministic factors share: expectation propagation among their own ports."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar

from turbograph.core.subgraph import Messages, Port, Subgraph
from turbograph.distributions.evidence import log_overlap, total
from turbograph.distributions.messages import (
    ComplexGaussian,
    Gaussian,
    Posterior,
    Prior,
    gaussian,
    is_gaussian,
)
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.likelihoods import Implied, Observed

_SWEEPS = 3


def open_port(name: str, *, allows_complex: bool = False) -> Port:
    """A port that can meet a solver, a prior or a channel."""
    return Port(name, Prior, Prior, projects=True, allows_complex=allows_complex)


class Deterministic(Subgraph):
    """A factor that ties its ports together entry by entry. A subclass gives `moments`.

    A neighbour that sends a Gaussian and takes any prior is told exactly what the factor implies.
    Any other is sent the Gaussian that gives the same belief. A prior that is not Gaussian is
    heard through a Gaussian *site*, chosen so that the belief has the moments that it would give.
    """

    causes: ClassVar[tuple[str, ...]] = ()
    """The ports whose variables the factor takes a function of, so that it is their likelihood."""

    _sites: Mapping[str, Gaussian] = {}
    _cavities: Mapping[str, Gaussian] = {}

    def moments(self, port: str, heard: Messages) -> Posterior:
        """Those of one port's variables, under the factor times the Gaussians at all the ports."""
        raise NotImplementedError

    def infer(self, incoming: Messages) -> Mapping[str, Prior]:
        heard = self._settle(incoming)
        return {port: self._message(port, heard, incoming) for port in heard}

    def log_partition(self, incoming: Messages) -> float | None:
        """Exact if all that it hears is Gaussian, and otherwise expectation propagation's."""
        if any(not is_gaussian(x) and port not in self._sites for port, x in incoming.items()):
            self._settle(incoming)
        heard = {port: x if is_gaussian(x) else self._sites[port] for port, x in incoming.items()}
        terms: list[float | None] = [self.moments(self.ports[0].name, heard).log_evidence.sum()]
        for port in (port for port in heard if heard[port] is not incoming[port]):
            cavity = self._cavities[port]
            terms += [
                log_overlap(incoming[port], cavity),
                -(heard[port].log_overlap(cavity) or 0.0),
            ]
        return total(*terms)

    def _settle(self, incoming: Messages) -> dict[str, Gaussian]:
        """A Gaussian for each port: what it hears, or the site that stands in for that."""
        heard = {port.name: incoming[port.name] for port in self.ports}
        priors, cavities = [port for port, x in heard.items() if not is_gaussian(x)], {}
        for port in heard:
            flat = (ComplexGaussian if self.is_complex else Gaussian).flat(self.shape(port))
            if port in priors:
                heard[port] = self._sites.get(port) or incoming[port] * flat
            elif heard[port].shape != flat.shape or heard[port].is_complex != flat.is_complex:
                heard[port] = gaussian(heard[port].mean + flat.mean, heard[port].variance)
        for _ in range(_SWEEPS):
            for port in priors:
                cavity = cavities[port] = self._projected(port, heard)
                heard[port] = (incoming[port] * cavity) / cavity
        self._sites, self._cavities = {port: heard[port] for port in priors}, cavities
        return heard

    def _message(self, port: str, heard: Messages, incoming: Messages) -> Prior:
        if port in self._cavities:
            return self._cavities[port]
        if port in self.gaussian_ports:
            return self._projected(port, heard)
        kind = Observed if port in self.causes else Implied
        return kind(moments=partial(self._given, port, heard))

    def _projected(self, port: str, heard: Messages) -> Gaussian:
        found: Gaussian = gaussian(*self.moments(port, heard)[:2]) / heard[port]
        return found

    def _given(self, port: str, heard: Messages, mean: Array, variance: Array) -> Posterior:
        return self.moments(port, {**heard, port: gaussian(mean, variance)})
