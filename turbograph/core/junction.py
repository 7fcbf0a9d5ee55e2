"""A wire that joins more than two ports: one variable, shared among them all."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from turbograph.core.subgraph import Port
from turbograph.distributions.density import Posterior
from turbograph.distributions.evidence import log_overlap, total
from turbograph.distributions.messages import (
    FLAT_VARIANCE,
    Gaussian,
    Message,
    Prior,
    is_gaussian,
    product,
)
from turbograph.foundation.parameters import Array

_SWEEPS = 4
_STEP = 0.7


class Tilted(Prior):
    """A prior times a Gaussian message, so that a solver hears both without approximation."""

    prior: Prior
    tilt: Gaussian

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        both = self.tilt.posterior(mean, variance)
        found = self.prior.posterior(both.mean, both.variance)
        return found._replace(log_evidence=found.log_evidence + both.log_evidence)


class Junction:
    """Each port hears the product of what all the others have sent.

    Real variables may have priors that are not Gaussian. A port that takes any prior hears one of
    them exactly. Otherwise expectation propagation stands in: each such prior has a Gaussian
    *site*, chosen so that the belief has the moments that the prior itself would give it.
    """

    def __init__(self, ports: Mapping[str, Port], shape: tuple[int, ...]) -> None:
        self.ports, self.shape = ports, shape
        self.real = all(issubclass(port.sends, Prior) for port in ports.values())
        self._sites: dict[str, Gaussian] = {}

    def message_to(self, address: str, sent: Mapping[str, Any]) -> Message:
        """`sent` has the latest message from each port that has spoken."""
        others = {name: sent[name] for name in self.ports if name != address and name in sent}
        wanted = self.ports[address].receives
        if not self.real:
            return reduce(product, others.values()) if others else wanted.flat(self.shape)
        priors = [name for name in others if not is_gaussian(others[name])]
        own = sent.get(address)
        if not priors:
            return self._gaussians(others)
        if len(priors) == 1 and is_gaussian(own) and wanted is not Prior:
            tilt = self._gaussians(others)
            belief: Gaussian = others[priors[0]] * (tilt * own)
            return belief / own
        self._refine(sent)
        exact = priors[0] if wanted is Prior else None
        tilt = self._gaussians(others | {p: self._sites[p] for p in priors if p != exact})
        return tilt if exact is None else Tilted(prior=others[exact], tilt=tilt)

    def belief(self, sent: Mapping[str, Any]) -> Any:
        messages = {name: sent[name] for name in self.ports if name in sent}
        if not self.real:
            return reduce(product, messages.values())
        priors = self._refine(sent)
        return (
            messages[priors[0]] * self._cavity(priors[0], sent)
            if priors
            else self._gaussians(messages)
        )

    def log_partition(self, sent: Mapping[str, Any]) -> float | None:
        """The log of the integral of all the messages, by the chain rule."""
        messages, terms = {name: sent[name] for name in self.ports}, []
        if self.real and (priors := self._refine(sent)):
            for name in priors[:-1]:
                cavity, site = self._cavity(name, sent), self._sites[name]
                terms += [messages[name].log_overlap(cavity), -(site.log_overlap(cavity) or 0.0)]
                messages[name] = site
            messages[priors[-1]] = messages.pop(priors[-1])
        belief, *middle, last = messages.values()
        for message in middle:
            terms.append(log_overlap(belief, message))
            belief = product(belief, message)
        return total(*terms, log_overlap(belief, last))

    def _gaussians(self, messages: Mapping[str, Any]) -> Gaussian:
        gaussians = [message for message in messages.values() if is_gaussian(message)]
        return reduce(product, gaussians) if gaussians else Gaussian.flat(self.shape)

    def _cavity(self, address: str, sent: Mapping[str, Any]) -> Gaussian:
        """All but one prior, as a Gaussian."""
        messages = {name: sent[name] for name in self.ports if name in sent and name != address}
        standing = {name: site for name, site in self._sites.items() if name in messages}
        return self._gaussians(
            {name: m if is_gaussian(m) else standing.get(name) for name, m in messages.items()}
        )

    def _refine(self, sent: Mapping[str, Any]) -> list[str]:
        """Fit the site of each prior that is not Gaussian, and name those priors."""
        priors = [name for name in self.ports if name in sent and not is_gaussian(sent[name])]
        for _ in range(_SWEEPS if len(priors) > 1 else 1):
            for name in priors:
                cavity = self._cavity(name, sent)
                belief: Gaussian = sent[name] * cavity
                if (
                    len(priors) > 1
                    and name in self._sites
                    and np.all(cavity.variance < FLAT_VARIANCE)
                ):
                    belief = belief.damped(self._sites[name] * cavity, _STEP)
                self._sites[name] = belief / cavity
        return priors
