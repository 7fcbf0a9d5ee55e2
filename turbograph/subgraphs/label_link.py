"""The link between a sample's class and its values."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import Field
from scipy.special import logsumexp, softmax

from turbograph.core.subgraph import Messages, Port, Subgraph
from turbograph.distributions.categorical import Categorical
from turbograph.distributions.messages import Gaussian, Message, Posterior, Prior
from turbograph.distributions.numbers import square
from turbograph.foundation.parameters import Array
from turbograph.foundation.signatures import lists_parameters


class Labelled(Prior):
    """Each column is drawn from one of the `priors`. Its evidence is shared among its entries."""

    labels: Categorical
    priors: tuple[Prior, ...]

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        each = [prior.posterior(mean, variance) for prior in self.priors]
        means, variances, evidence = map(np.array, zip(*each, strict=True))
        log_mass = (self.labels.log_probability + evidence.sum(axis=1))[:, None]
        share = softmax(log_mass, axis=0)
        centre = np.sum(share * means, axis=0)
        spread = np.sum(share * (variances + square(means - centre)), axis=0)
        return Posterior(centre, spread, logsumexp(log_mass, axis=0) / len(centre) + 0.0 * spread)


class LabelLink(Subgraph):
    """Each sample has a hidden class, and its whole column is drawn from that class's prior.

    ::

        values[:, t] ~ priors[labels[t]]

    The port `values`, (component, sample), receives a Gaussian and sends the mixture. The port
    `labels`, (class, sample), receives and sends a `Categorical`, as a `PottsMRF` or a
    `MarkovTree` does. Inference is as exact as the priors' posteriors.

    Parameters
    ----------
    priors : sequence of Prior
        One for each class, separable or a `ColumnPrior`. Each is learned from its own samples.
        Start them apart, since classes that start alike stay alike.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components.
    """

    ports = (
        Port("values", receives=Gaussian, sends=Prior, allows_complex=True),
        Port("labels", receives=Categorical, sends=Categorical, axes=("class", "sample")),
    )

    class Parameters(Subgraph.Parameters):
        priors: tuple[Prior, ...] = Field(min_length=1)

    @lists_parameters
    def __init__(
        self,
        *,
        priors: Sequence[Prior | str | Mapping[str, Any]],
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        self.sizes["class"] = len(self.parameters.priors)
        self.is_complex = any(prior.is_complex for prior in self.parameters.priors)
        self._last: tuple[Gaussian, Any, Array] | None = None

    def infer(self, incoming: Messages) -> Mapping[str, Message]:
        return {port: LabelLink.send(self, port, incoming) for port in ("values", "labels")}

    def send(self, port: str, incoming: Messages) -> Message:
        if port == "values":
            return Labelled(labels=incoming["labels"], priors=self.parameters.priors)
        fits = self._fits(incoming["values"])
        return Categorical(log_weights=fits - fits.max(axis=0))

    def log_partition(self, incoming: Messages) -> float:
        log_mass = incoming["labels"].log_probability + self._fits(incoming["values"])
        return float(logsumexp(log_mass, axis=0).sum())

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        if "priors" in self.hold:
            return {}
        seen: Gaussian = incoming["values"]
        shares = softmax(incoming["labels"].log_probability + self._fits(seen), axis=0)
        learned = (
            prior.learn(seen.mean, seen.variance, np.broadcast_to(share, seen.shape))
            for prior, share in zip(self.parameters.priors, shares, strict=True)
        )
        return {"priors": tuple(learned)}

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        labels = given["labels"]
        each = [prior.sample(self.shape("values"), random) for prior in self.parameters.priors]
        return {"values": np.sum(labels[:, None] * np.array(each), axis=0)}

    def _fits(self, seen: Gaussian) -> Array:
        """(class, sample): each column's log-evidence. Remembered, since it is asked for thrice."""
        priors = self.parameters.priors
        if self._last is None or self._last[0] is not seen or self._last[1] is not priors:
            fits = [x.posterior(seen.mean, seen.variance).log_evidence.sum(axis=0) for x in priors]
            self._last = seen, priors, np.array(fits)
        return self._last[2]
