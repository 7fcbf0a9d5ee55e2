"""What the linear solvers share, so that one can take the other's place."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from turbograph.core.subgraph import Messages, Port, Subgraph
from turbograph.distributions.messages import ComplexGaussian, Gaussian, Prior
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.channel import Channel
from turbograph.subgraphs.solving.ridge import Ridges


class Linear(Channel):
    """output = matrix @ signal.

    Given `observations`, they are the output plus Gaussian noise, whose variance is learned for
    each signal. Otherwise the port `output` hears any likelihood, such as a `ProbitChannel`'s.
    """

    ports: ClassVar[tuple[Port, ...]] = (
        *Channel.ports,
        Port(
            "output",
            Prior,
            Gaussian,
            ("component", "measurement"),
            optional=True,
            allows_complex=True,
            replaces="observations",
        ),
    )

    def __init__(
        self, ridges: Ridges, observations: ArrayLike | None, /, **parameters: Any
    ) -> None:
        self._ridges, self.direct = ridges, observations is not None
        if observations is None:
            Subgraph.__init__(self, **parameters)
        else:
            super().__init__(observations, **parameters)
            if ridges.shape[0] != self.observations.shape[1]:
                raise ConfigError(
                    f"matrix has {ridges.shape[0]} rows, but a signal has "
                    f"{self.observations.shape[1]} observations; give one for each row, and "
                    "several signals as (signal, row)"
                )
            if not self.observed.any(axis=1).all():
                raise ConfigError("a signal has no finite observations; leave it out")
        self.sizes["measurement"], self.sizes["sample"] = ridges.shape
        self.is_complex |= ridges.is_complex
        count = len(ridges.each)
        if ridges.several and (signals := self.sizes.setdefault("component", count)) != count:
            raise ConfigError(
                f"there are {count} matrices for {signals} signals; give one for each"
            )

    def likelihood(self, incoming: Messages) -> Prior:
        """What is known of the output."""
        if self.direct == ("output" in incoming):
            raise ConfigError(
                f"{type(self).__name__} needs either observations or a wire at its port `output`; "
                "give one of the two"
            )
        heard: Prior = self._seen() if self.direct else incoming["output"]
        return heard

    def first_belief(self, prior: Prior, gain: Array | float) -> tuple[Array, Array]:
        """The prior's moments. A flat prior is narrowed to the size that the data suggest.

        `gain` is the mean squared length of the matrix's rows.
        """
        shape = (len(self.power) if self.direct else self.sizes["component"], self.sizes["sample"])
        widest = 1e4 * (self.power if self.direct else 1.0) / gain
        flat = (ComplexGaussian if self.is_complex else Gaussian).flat(shape)
        x, vx, evidence = prior.posterior(flat.mean, flat.variance)
        if np.isnan(evidence).all():  # A denoiser has no moments of its own.
            return flat.mean, np.broadcast_to(1e-4 * widest, shape)
        return x, np.minimum(vx, widest)

    def _draw(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        output = self._ridges.forward(given["signal"])
        return self._observe(output, random) if self.direct else {"output": output}
