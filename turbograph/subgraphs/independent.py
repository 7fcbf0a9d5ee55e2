"""Priors with no coupling: each stands in for a structured subgraph with the same port."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import logit

from turbograph.core.subgraph import Messages, Port, Subgraph, check_layout, per_component
from turbograph.distributions.evidence import log_overlap
from turbograph.distributions.messages import Bernoulli, Gaussian, Prior, is_gaussian
from turbograph.foundation.parameters import Positive, Probability, Real, within


class Independent(Subgraph):
    """Every variable is drawn from `prior`, whose parameters are learned for each component."""

    ports = (Port("values", receives=Gaussian, sends=Prior, allows_complex=True),)

    class Parameters(Subgraph.Parameters):
        prior: Prior

    def infer(self, incoming: Messages) -> Mapping[str, Prior]:
        prior = self.parameters.prior
        check_layout(prior, incoming["values"].shape)
        if is_gaussian(prior):
            prior = prior.replace(mean=np.broadcast_to(prior.mean, incoming["values"].shape))
        return {"values": prior}

    def log_partition(self, incoming: Messages) -> float | None:
        return log_overlap(self.infer(incoming)["values"], incoming["values"])

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        if "prior" in self.hold:
            return {}
        seen: Gaussian = incoming["values"]
        held = within("prior", self.hold)
        return {"prior": self.parameters.prior.learn_except(held, seen.mean, seen.variance)}

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        return {"values": self.parameters.prior.sample(self.shape("values"), random)}


class IndependentGaussian(Subgraph):
    """GaussMarkovChain without the chain."""

    ports = (Port("values", receives=Gaussian, sends=Gaussian),)

    class Parameters(Subgraph.Parameters):
        mean: Real = 0.0
        variance: Positive = 1.0

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        shape = incoming["values"].shape
        mean, variance = (per_component(name, value, shape[0]) for name, value in self.parameters)
        return {"values": Gaussian(mean=np.broadcast_to(mean, shape), variance=variance)}

    def log_partition(self, incoming: Messages) -> float | None:
        return log_overlap(self.infer(incoming)["values"], incoming["values"])

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        prior = self.infer(incoming)["values"]
        belief = prior * incoming["values"]
        mean = (prior if "mean" in self.hold else belief).mean.mean(axis=1, keepdims=True)
        variance = ((belief.mean - mean) ** 2 + belief.variance).mean(axis=1, keepdims=True)
        return {"mean": mean, "variance": np.maximum(variance, 1e-24)}

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        shape = self.shape("values")
        return {
            "values": self.infer({"values": Gaussian.flat(shape)})["values"].sample(shape, random)
        }


class IndependentBernoulli(Subgraph):
    """IsingMRF without the neighbours: each variable is on with probability `rate`."""

    ports = (Port("support", receives=Bernoulli, sends=Bernoulli),)

    class Parameters(Subgraph.Parameters):
        rate: Probability = 0.5

    def infer(self, incoming: Messages) -> Mapping[str, Bernoulli]:
        shape = incoming["support"].shape
        rate = per_component("rate", self.parameters.rate, shape[0])
        return {"support": Bernoulli(log_odds=np.broadcast_to(logit(rate), shape))}

    def log_partition(self, incoming: Messages) -> float | None:
        return log_overlap(self.infer(incoming)["support"], incoming["support"])

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        belief = self.infer(incoming)["support"] * incoming["support"]
        return {"rate": np.clip(belief.probability.mean(axis=1, keepdims=True), 1e-6, 1.0 - 1e-6)}

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        shape = self.shape("support")
        rate = per_component("rate", self.parameters.rate, shape[0])
        return {"support": (random.random(shape) < rate).astype(int)}
