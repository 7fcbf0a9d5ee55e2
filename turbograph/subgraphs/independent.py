"""Priors with no coupling: each stands in for a structured subgraph with the same port."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from turbograph.core.subgraph import Messages, Port, Subgraph, check_layout, per_component
from turbograph.distributions.evidence import log_overlap
from turbograph.distributions.messages import Bernoulli, Gaussian, Prior, is_gaussian
from turbograph.foundation.parameters import Positive, Probability, Real, within
from turbograph.foundation.signatures import lists_parameters


class Independent(Subgraph):
    """Puts a `Prior` into a graph: the variables are drawn from it independently.

    ::

        values[k, t] ~ prior,    with parameters for each component k

    The port `values`, (component, sample), receives a Gaussian and sends the prior itself. It is
    complex if the prior is. A `ColumnPrior` is about each column as a whole.

    Parameters
    ----------
    prior : Prior, str or dict
        Learned. A config gives its name, or a table with its `type` and its fields.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components: ``"prior"``,
        or one of its fields, such as ``"prior.slab"``.

    Examples
    --------
    >>> from turbograph.priors import Laplace
    >>> heard = Gaussian(mean=[[0.0, 5.0]], variance=1.0)
    >>> sent = Independent(prior=Laplace()).infer({"values": heard})["values"]
    >>> print((sent * heard).mean.round(2))
    [[0. 4.]]
    """

    ports = (Port("values", receives=Gaussian, sends=Prior, allows_complex=True),)

    class Parameters(Subgraph.Parameters):
        prior: Prior

    @lists_parameters
    def __init__(
        self,
        *,
        prior: Prior | str | Mapping[str, Any],
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)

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
    """Independent real normals: a `GaussMarkovChain` without the chain.

    ::

        values[k, t] ~ N(mean[k], variance[k])

    The port `values`, (component, sample), receives and sends a `Gaussian`.

    Parameters
    ----------
    mean, variance : array_like
        One value, or one for each component. Learned.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components.
    """

    ports = (Port("values", receives=Gaussian, sends=Gaussian),)

    class Parameters(Subgraph.Parameters):
        mean: Real = 0.0
        variance: Positive = 1.0

    @lists_parameters
    def __init__(
        self,
        *,
        mean: ArrayLike = 0.0,
        variance: ArrayLike = 1.0,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)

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
    """Independent binary variables: an `IsingMRF` without the neighbours.

    ::

        P(support[k, t] is on) = rate[k]

    The port `support`, (component, sample), receives and sends a `Bernoulli`.

    Parameters
    ----------
    rate : array_like
        One value, or one for each component. Learned.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components.
    """

    ports = (Port("support", receives=Bernoulli, sends=Bernoulli),)

    class Parameters(Subgraph.Parameters):
        rate: Probability = 0.5

    @lists_parameters
    def __init__(
        self,
        *,
        rate: ArrayLike = 0.5,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)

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
