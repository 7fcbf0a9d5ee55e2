"""Any denoising function as a prior: plug and play."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pydantic import Field

from turbograph.core.subgraph import Messages, Port, Subgraph
from turbograph.distributions.density import usable
from turbograph.distributions.messages import FLAT_VARIANCE, Gaussian, Message, Posterior, Prior
from turbograph.foundation.errors import ConfigError, MessageError
from turbograph.foundation.parameters import Array
from turbograph.foundation.signatures import lists_parameters

_NUDGE = 0.05
"""In standard deviations of the noise: small, yet enough for a function with steps in it."""


class Denoised(Prior):
    """The prior whose posterior mean is the function's answer. It has no density, so no evidence.

    By Tweedie's formula the mean posterior variance is the noise's times the function's
    divergence, which comes from its answers to small random nudges (Ramani, Blu and Unser, 2008).
    """

    function: Callable[[Array, float], Any]
    probes: int
    seed: int

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        mean, variance = np.broadcast_arrays(mean, usable(mean, variance))
        out = np.stack([mean, variance, np.full(mean.shape, np.nan)])
        for row in np.ndindex(mean.shape[:-1]):
            if (noise := float(variance[row].mean())) < FLAT_VARIANCE / 2.0:
                out[0][row], divergence = self._denoise(mean[row], noise)
                out[1][row] = noise * np.clip(divergence, 1e-6, 1.0)
        return Posterior(*out)

    def log_overlap(self, other: Message) -> None:
        return None

    def __repr_args__(self) -> Any:
        return [("function", getattr(self.function, "__name__", "..."))]

    def _denoise(self, noisy: Array, noise: float) -> tuple[Array, float]:
        (random,) = np.random.default_rng(self.seed).spawn(1)  # Not the stream that made the noise.
        signs = random.choice([-1.0, 1.0], (self.probes, len(noisy)))
        nudge = _NUDGE * np.sqrt(noise)
        clean, *moved = (
            np.asarray(self.function(x, noise)) for x in (noisy.copy(), *(noisy + nudge * signs))
        )
        if clean.shape != noisy.shape or np.iscomplexobj(clean):
            raise MessageError(
                f"the denoiser must return {len(noisy)} real values, "
                f"not complex ones or the shape {clean.shape}"
            )
        return clean, float(np.mean(signs * (np.array(moved) - clean)) / nudge)


class Denoiser(Subgraph):
    """Any denoising function as a prior: plug and play.

    ::

        E[values | noisy] = function(noisy, variance)

    The port `values`, (component, sample), receives a real `Gaussian` and sends a prior with that
    posterior mean. The posterior variance is the noise's times the function's divergence, which is
    found from small random nudges. There is no density, and so no evidence and no sampling.

    Parameters
    ----------
    function : callable
        ``function(noisy, variance)`` cleans one signal, a vector, of white noise with that
        variance.
    seed : int
        Of the nudges.
    probes : int
        Their number. More give a steadier divergence for a short signal, at one call each.

    References
    ----------
    Metzler, Maleki and Baraniuk, "From denoising to compressed sensing", IEEE Trans. Inf. Theory
    62(9), 2016.

    Examples
    --------
    >>> heard = Gaussian(mean=[[2.0, 4.0]], variance=1.0)
    >>> shrink = Denoiser(lambda noisy, variance: noisy / (1 + variance))
    >>> belief = shrink.infer({"values": heard})["values"] * heard
    >>> print(belief.mean, belief.variance.round(3))
    [[1. 2.]] [[0.5 0.5]]
    """

    ports = (Port("values", receives=Gaussian, sends=Prior),)

    class Parameters(Subgraph.Parameters):
        probes: int = Field(1, ge=1)

    @lists_parameters
    def __init__(
        self,
        function: Callable[[Array, float], Any],
        seed: int = 0,
        *,
        probes: int = 1,
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        if not callable(function):
            raise ConfigError("function must be callable as function(noisy, variance)")
        self._function, self._seed = function, int(seed)

    def infer(self, incoming: Messages) -> Mapping[str, Prior]:
        return {
            "values": Denoised(
                function=self._function, probes=self.parameters.probes, seed=self._seed
            )
        }
