"""What a library says of how its classes vary, and of how far it is from the scene."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field

from hsi_models.configs import shipped
from hsi_models.geometry.frame import Projection
from turbograph import ConfigError, Message, Port, Real, Subgraph
from turbograph.core.subgraph import Messages
from turbograph.foundation.parameters import Array, Values

_SHIPPED = shipped("subgraphs.classes.parameters")


class Covariance(Message):
    """A covariance in the solver's frame, for a pixel of size 1. Zero says nothing."""

    matrix: Values
    steady: float = 0.0
    """The part of it that does not grow with a pixel's size."""

    @classmethod
    def flat(cls, shape: tuple[int, ...]) -> Self:
        return cls(matrix=np.zeros(shape))

    def log_overlap(self, other: Message) -> float:
        return 0.0  # It is a point estimate, with no density of its own.


def variability_in_force(own: Array | None, told: Covariance | None) -> tuple[Array | None, float]:
    """The covariance, and its steady part. A solver's `own` was refitted from what it was told."""
    if told is None:
        return own, 0.0
    return told.matrix if own is None else own, told.steady


class SpectralClasses(Subgraph):
    """The variability of known materials: that of their classes, and the library's mismatch.

    A pixel may differ from its mixture of class means in any way in which a class's spectra differ,
    however unlike they are. The mismatch is what the scene's second moment holds beyond the means,
    the unknown materials, and all the classes varying at once. Behind those it cannot be seen, so
    there it is taken to be like the strongest that can. Like the frame, this is settled before
    the endmembers are learned, since the evidence would shrink it to what can be seen.
    """

    ports = (Port("variability", Covariance, Covariance, axes=("axis", "axis")),)

    class Parameters(Subgraph.Parameters):
        hidden: float = Field(_SHIPPED["hidden"], ge=0, allow_inf_nan=False)
        """The variance of the mismatch where it cannot be seen, over that of the strongest seen."""
        steady: float = Field(_SHIPPED["steady"], ge=0, le=1)
        """The part of the covariance that is as large in a dark pixel, as the error of haze is."""
        mismatch: Real | None = None
        """The RMS size of that strongest, relative to the RMS pixel."""
        covariance: Real | None = None

    def __init__(
        self,
        projection: Projection | None = None,
        left_start: Array | None = None,
        known_deviations: Sequence[Array] = (),
        **parameters: Any,
    ) -> None:
        """`known_deviations` has, for the first materials, each spectrum less its class's mean."""
        super().__init__(**parameters)
        self.aside: str | None = None
        """Why it has nothing to say, if that is so."""
        if self.parameters.covariance is None and not len(known_deviations):
            self.aside = "no spectrum is known"
        elif self.parameters.covariance is None:
            if projection is None or projection.signal is None or left_start is None:
                raise ConfigError("SpectralClasses needs the inputs projection and left_start")
            self._settle(projection, left_start, known_deviations)

    def infer(self, incoming: Messages) -> Mapping[str, Covariance]:
        own = self.parameters
        if self.aside:
            return {"variability": Covariance.flat(self.shape("variability"))}
        return {"variability": Covariance(matrix=own.covariance, steady=own.steady)}

    def log_partition(self, incoming: Messages) -> float:
        return 0.0

    def _settle(self, seen: Projection, start: Array, deviations: Sequence[Array]) -> None:
        metric, means = seen.frame.metric, seen.place(start[: len(deviations)])
        given, counts = self.parameters, np.array([len(each) for each in deviations])
        scatters = np.array([(one := seen.place(each)).T @ one for each in deviations])
        sizes = given.steady + (1.0 - given.steady) * seen.frame.sizes(means)
        # The extra 1 / count is the uncertainty in the class's mean.
        scatters *= ((1.0 + 1.0 / counts) / sizes)[:, None, None]
        pooled = scatters.sum(axis=0) / max(np.sum(counts - 1), 1)
        utmost = np.tensordot(1.0 / np.maximum(counts - 1, 1), scatters, 1)

        signal, along = metric.T @ seen.signal @ metric, np.linalg.pinv(means) @ means
        beside = np.eye(len(metric)) - along
        excess, axes = np.linalg.eigh(beside @ (signal - utmost) @ beside)
        excess = np.maximum(excess, 0.0)
        excess[max(len(excess) - len(start) + len(means), 0) :] = 0.0
        strongest = excess.max() if given.mismatch is None else float(given.mismatch) ** 2
        covariance = pooled + (axes * np.minimum(excess, strongest)) @ axes.T
        unseen = given.hidden * strongest
        cover, axes = np.linalg.eigh(signal + utmost + unseen * along)
        covariance += (axes * np.clip(cover, 0.0, unseen)) @ axes.T
        back = np.linalg.pinv(metric)
        self.parameters = given.replace(
            mismatch=np.sqrt(strongest), covariance=back.T @ covariance @ back
        )
