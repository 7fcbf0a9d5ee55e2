"""Spectra that are given rather than learned."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from turbograph import Gaussian, Message, Port, Posterior, Prior, Subgraph
from turbograph.core.subgraph import Messages
from turbograph.distributions.evidence import log_overlap
from turbograph.distributions.messages import is_gaussian
from turbograph.foundation.parameters import Array, Values


class HeldSpectra(Subgraph):
    """Sends the same spectra whatever it hears: the whole spectral side when mapping."""

    ports = (Port("values", receives=Gaussian, sends=Gaussian),)

    def __init__(self, left_held: Gaussian, **parameters: Any) -> None:
        super().__init__(**parameters)
        self._spectra = left_held

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        return {"values": self._spectra}

    def log_partition(self, incoming: Messages) -> float | None:
        return log_overlap(self._spectra, incoming["values"])


class KnownSpectra(Subgraph):
    """Stands between the solver and its spectral prior, and overrules that where it is told to.

    `known_mean` and `known_variance` are (materials, bands). The mean is NaN where not known.
    """

    ports = (
        Port("solver", receives=Gaussian, sends=Prior),
        Port("prior", receives=Prior, sends=Gaussian),
    )

    def __init__(self, known_mean: Array, known_variance: Array, **parameters: Any) -> None:
        super().__init__(**parameters)
        self._where = np.isfinite(known_mean)
        self._known = Gaussian(
            mean=np.nan_to_num(known_mean), variance=np.nan_to_num(known_variance)
        )

    def infer(self, incoming: Messages) -> Mapping[str, Message]:
        prior = incoming["prior"]
        if is_gaussian(prior):
            mean = np.where(self._where, self._known.mean, prior.mean)
            variance = np.where(self._where, self._known.variance, prior.variance)
            prior = Gaussian(mean=mean, variance=variance)
        else:
            prior = _Overruled(where=self._where, known=self._known, otherwise=prior)
        return {"solver": prior, "prior": incoming["solver"]}

    def log_partition(self, incoming: Messages) -> float | None:
        return log_overlap(self.infer(incoming)["solver"], incoming["solver"])


class _Overruled(Prior):
    where: Values
    known: Gaussian
    otherwise: Prior

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        known, otherwise = (
            prior.posterior(mean, variance) for prior in (self.known, self.otherwise)
        )
        return Posterior(*np.where(self.where > 0, known, otherwise))
