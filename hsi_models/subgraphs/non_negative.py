"""Nothing reflects or emits less than nothing."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from pydantic import Field

from hsi_models.configs import shipped
from turbograph import Gaussian, Port, Subgraph
from turbograph.core.subgraph import Messages
from turbograph.distributions.messages import FLAT_VARIANCE
from turbograph.foundation.parameters import Array
from turbograph.foundation.signatures import lists_parameters

_SHIPPED = shipped("subgraphs.nonnegative.parameters")
_TESTED_PIXELS = 2000


class NonNegative(Subgraph):
    """The constraint that endmembers are not negative, if the data obey it to within their noise.

    ::

        p(s) ~ 1 where s >= zero, and 0 elsewhere

    The port `values`, (materials, bands), receives and sends a Gaussian. The message is that of
    max-product: flat for an entry that is believed positive, and a certain zero for one that is
    not. The belief is then the likeliest spectrum that is not negative.

    Derivatives and centred spectra are signed. Data y with noise of deviation d count as so if ::

        sum(min(y + 2 d, 0)**2) > signed_energy * sum(y**2)

    Then, and in any band whose mean is negative, the message is flat.

    Parameters
    ----------
    observations : ndarray, shape (bands, pixels), optional
        Without them and `left_start`, the constraint always holds.
    left_start : ndarray, shape (materials, bands), optional
        First endmembers. What lies outside their span is taken for noise.
    zero : float
        The scene's zero, in the units of the graph.
    signed_energy : float
        The threshold of that test.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all materials.
    """

    ports = (Port("values", receives=Gaussian, sends=Gaussian),)

    class Parameters(Subgraph.Parameters):
        signed_energy: float = Field(_SHIPPED["signed_energy"], ge=0)

    @lists_parameters
    def __init__(
        self,
        observations: Array | None = None,
        left_start: Array | None = None,
        zero: float = 0.0,
        *,
        signed_energy: float = _SHIPPED["signed_energy"],
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        self._floor: Any = zero
        self.aside: str | None = None
        """Why it has nothing to say, if that is so."""
        if observations is not None and left_start is not None:
            stride = -(-observations.shape[1] // _TESTED_PIXELS)
            values = np.nan_to_num(observations[:, ::stride] - zero)
            span = np.linalg.qr((left_start - zero).T)[0]
            noise = np.sqrt(np.median((values - span @ (span.T @ values)) ** 2, axis=1)) / 0.6745
            below = np.sum(np.minimum(values + 2.0 * noise[:, None], 0.0) ** 2)
            if below > self.parameters.signed_energy * np.sum(values**2):
                self.aside = "the data are signed"
            self._floor = np.where((values.mean(axis=1) < 0.0) | bool(self.aside), -np.inf, zero)

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        seen: Gaussian = incoming["values"]
        below = (seen.mean < self._floor) & (seen.variance > 0.0)
        mean = np.where(below, self._floor, 0.0)
        return {"values": Gaussian(mean=mean, variance=np.where(below, 0.0, FLAT_VARIANCE))}

    def log_partition(self, incoming: Messages) -> float | None:
        """That of its message, so that the evidence is the one at the constrained spectra."""
        return self.infer(incoming)["values"].log_overlap(incoming["values"])
