"""Amplitudes that go on evolving while they are switched off."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from turbograph.core.subgraph import Messages, Port, Subgraph
from turbograph.distributions.messages import (
    Bernoulli,
    Gaussian,
    Message,
    Posterior,
    Prior,
    gaussian,
)
from turbograph.distributions.numbers import square
from turbograph.foundation.parameters import Array
from turbograph.priors import SpikeSlab
from turbograph.subgraphs.likelihoods import Implied

_SURE = 40.0
"""Log-odds beyond this say nothing more."""


class Gate(Subgraph):
    """A binary variable times a Gaussian one: a `SupportLink` whose slab is another subgraph.

    ::

        values = support * amplitude

    The port `values` receives a Gaussian and sends a `SpikeSlab`, `support` receives and sends a
    `Bernoulli`, and `amplitude` receives a Gaussian. All are (component, sample), and the two
    Gaussians may be complex. The messages are exact, except that a neighbour at `amplitude` which
    takes only Gaussians is sent expectation propagation's. It has no parameters.

    References
    ----------
    Ziniel and Schniter, "Dynamic compressive sensing of time-varying signals via approximate
    message passing", IEEE Trans. Signal Process. 61(21), 2013.
    """

    ports = (
        Port("values", receives=Gaussian, sends=SpikeSlab, allows_complex=True),
        Port("support", receives=Bernoulli, sends=Bernoulli),
        Port("amplitude", receives=Gaussian, sends=Prior, projects=True, allows_complex=True),
    )

    def infer(self, incoming: Messages) -> Mapping[str, Message]:
        seen, prior, slab = incoming["values"], self._prior(incoming), incoming["amplitude"]
        ratio = np.clip(prior.log_ratio(seen.mean, seen.variance), -_SURE, _SURE)
        implied = Implied(moments=partial(_amplitude, seen, prior.log_odds))
        amplitude = (implied * slab) / slab if "amplitude" in self.gaussian_ports else implied
        return {"values": prior, "support": Bernoulli(log_odds=ratio), "amplitude": amplitude}

    def log_partition(self, incoming: Messages) -> float | None:
        return self._prior(incoming).log_overlap(incoming["values"])

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        return {"values": given["support"] * given["amplitude"]}

    def _prior(self, incoming: Messages) -> SpikeSlab:
        return SpikeSlab(log_odds=incoming["support"].log_odds, slab=incoming["amplitude"])


def _amplitude(seen: Gaussian, log_odds: Array, mean: Array, variance: Array) -> Posterior:
    """The amplitude is seen if the gate is on, and otherwise stays N(mean, variance)."""
    prior = SpikeSlab(log_odds=log_odds, slab=gaussian(mean, variance))
    if_on = prior.slab.posterior(seen.mean, seen.variance)
    odds = log_odds + prior.log_ratio(seen.mean, seen.variance, if_on)
    on, off, move = expit(odds), expit(-odds), if_on.mean - mean
    spread = on * if_on.variance + off * (variance + on * square(move))
    return Posterior(mean + on * move, spread, prior.from_slab(seen.mean, seen.variance, if_on)[2])
