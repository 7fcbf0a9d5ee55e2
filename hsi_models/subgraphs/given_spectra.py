"""Spectra that are given rather than learned."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from turbograph import Gaussian, Message, Port, Posterior, Prior, Subgraph
from turbograph.core.subgraph import Messages
from turbograph.distributions.evidence import log_overlap
from turbograph.distributions.messages import is_gaussian
from turbograph.foundation.parameters import Array, Values

_SURE = 1e-6
"""The variance with which the spectral prior is told a value that is held."""


class HeldSpectra(Subgraph):
    """Sends the same message about the endmembers, whatever it hears.

    ::

        p(S) = left_held

    The port `values`, (materials, bands), receives and sends a Gaussian. A phase that freezes
    ``mixing.left`` does the same without a subgraph.

    Parameters
    ----------
    left_held : Gaussian, shape (materials, bands)
        With a variance of zero, the endmembers are fixed at its mean.
    """

    ports = (Port("values", receives=Gaussian, sends=Gaussian),)

    def __init__(self, left_held: Gaussian, **parameters: Any) -> None:
        super().__init__(**parameters)
        self._spectra = left_held

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        return {"values": self._spectra}

    def log_partition(self, incoming: Messages) -> float | None:
        return log_overlap(self._spectra, incoming["values"])


class KnownSpectra(Subgraph):
    """Stands between the solver and its spectral prior, and overrules that where spectra are known.

    ::

        s ~ N(known_mean, known_variance) where the mean is given,    s ~ the prior elsewhere

    The port `solver` receives a Gaussian and sends a prior, and the port `prior` does the reverse.
    Both are (materials, bands). `~hsi_models.unmix` wires this in by itself when it is given
    ``known``.

    Parameters
    ----------
    known_mean : ndarray, shape (materials, bands)
        NaN where a value is not known.
    known_variance : ndarray, shape (materials, bands)
        0 holds a value fixed.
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
        seen: Gaussian = incoming["solver"]
        held = self._where & (self._known.variance == 0.0)
        mean = np.where(held, self._known.mean, seen.mean)
        seen = Gaussian(mean=mean, variance=np.where(held, _SURE, seen.variance))
        return {"solver": prior, "prior": seen}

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
