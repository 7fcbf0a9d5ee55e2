"""What the linear solvers share, so that one can take the other's place."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from turbograph.core.subgraph import Messages, Port, Subgraph
from turbograph.distributions.messages import FLAT_VARIANCE, Gaussian, Prior
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.channel import Channel


class Linear(Channel):
    """output = matrix @ signal.

    Given `observations`, they are the output plus Gaussian noise, whose variance is learned for
    each signal. Otherwise the port `output` hears any likelihood, such as a `ProbitChannel`'s.
    """

    ports: ClassVar[tuple[Port, ...]] = (
        *Channel.ports,
        Port("output", Prior, Gaussian, axes=("component", "measurement"), optional=True),
    )

    def __init__(
        self, shape: tuple[int, ...], observations: ArrayLike | None, /, **parameters: Any
    ) -> None:
        self.direct = observations is not None
        if observations is None:
            Subgraph.__init__(self, **parameters)
        else:
            super().__init__(observations, **parameters)
            if shape[0] != self.observations.shape[1]:
                raise ConfigError(
                    f"matrix has {shape[0]} rows, but a signal has {self.observations.shape[1]} "
                    "observations; give one for each row, and several signals as (signal, row)"
                )
        self.sizes["measurement"], self.sizes["sample"] = shape

    def likelihood(self, incoming: Messages) -> Prior:
        """What is known of the output."""
        if self.direct == ("output" in incoming):
            raise ConfigError(
                f"{type(self).__name__} needs either observations or a wire at its port `output`; "
                "give one of the two"
            )
        if not self.direct:
            heard: Prior = incoming["output"]
            return heard
        variance = np.where(self.observed, self.noise_variance, FLAT_VARIANCE)
        return Gaussian(mean=self.observations, variance=variance)

    def first_belief(self, prior: Prior, gain: float) -> tuple[Array, Array]:
        """The prior's moments. A flat prior is narrowed to the size that the data suggest.

        `gain` is the mean squared length of the matrix's rows.
        """
        shape = (len(self.power) if self.direct else self.sizes["component"], self.sizes["sample"])
        widest = 1e4 * (self.power if self.direct else 1.0) / gain
        flat = Gaussian.flat(shape)
        x, vx, evidence = prior.posterior(flat.mean, flat.variance)
        if np.isnan(evidence).all():  # A denoiser has no moments of its own.
            return flat.mean, np.broadcast_to(1e-4 * widest, shape)
        return x, np.minimum(vx, widest)
