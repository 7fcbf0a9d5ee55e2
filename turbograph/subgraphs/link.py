"""The link between whether a variable is there and how large it is."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from turbograph.core.subgraph import Messages, Port, Subgraph, check_layout
from turbograph.distributions.messages import Bernoulli, Gaussian, Message, Posterior, Prior
from turbograph.foundation.parameters import Array, within
from turbograph.foundation.signatures import lists_parameters
from turbograph.priors import NonNegativeGaussianMixture, SpikeSlab

_UNIFORM = NonNegativeGaussianMixture.model_validate({})
_SURE = 40.0
"""Log-odds beyond this say nothing more."""


class SupportLink(Subgraph):
    """Links whether a variable is there to how large it is.

    ::

        amplitude = 0 where the support is off,    amplitude ~ slab where it is on

    The port `amplitude` receives a Gaussian and sends a `SpikeSlab`, and is complex if the slab is.
    The port `support` receives and sends a `Bernoulli`, so that a chain, a field or a tree can say
    which variables are on together. Both are (component, sample). Inference is exact.

    Parameters
    ----------
    slab : Prior, str or dict
        Learned. Unless given, it is a `NonNegativeGaussianMixture` that is nearly uniform on [0,
        1].
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components: ``"slab"``, or
        one of its fields, such as ``"slab.weights"``.

    References
    ----------
    Schniter, "Turbo reconstruction of structured sparse signals", Proc. CISS, 2010.

    Examples
    --------
    >>> heard = {"amplitude": Gaussian(mean=[[0.0, 1.0]], variance=0.01)}
    >>> heard["support"] = Bernoulli.flat((1, 2))
    >>> print(SupportLink(slab=Gaussian()).infer(heard)["support"].probability.round(2))
    [[0.09 1.  ]]
    """

    ports = (
        Port("amplitude", receives=Gaussian, sends=SpikeSlab, allows_complex=True),
        Port("support", receives=Bernoulli, sends=Bernoulli),
    )

    class Parameters(Subgraph.Parameters):
        slab: Prior = _UNIFORM

    _last: tuple[Gaussian, Prior, Posterior, Array] | None = None

    @lists_parameters
    def __init__(
        self,
        *,
        slab: Prior | str | Mapping[str, Any] = _UNIFORM,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)

    def infer(self, incoming: Messages) -> Mapping[str, Message]:
        return {port: SupportLink.send(self, port, incoming) for port in ("amplitude", "support")}

    def send(self, port: str, incoming: Messages) -> Message:
        if self._last is None:
            check_layout(self.parameters.slab, incoming["amplitude"].shape)
        if port == "amplitude":
            return SpikeSlab(log_odds=incoming["support"].log_odds, slab=self.parameters.slab)
        return Bernoulli(log_odds=self._weigh(incoming["amplitude"])[1])

    def log_partition(self, incoming: Messages) -> float:
        seen: Gaussian = incoming["amplitude"]
        prior = SpikeSlab(log_odds=incoming["support"].log_odds, slab=self.parameters.slab)
        return float(prior.from_slab(seen.mean, seen.variance, self._weigh(seen)[0])[2].sum())

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        if "slab" in self.hold:
            return {}
        seen: Gaussian = incoming["amplitude"]
        log_odds = self._weigh(seen)[1] + incoming["support"].log_odds
        present = 1.0 / (1.0 + np.exp(-np.clip(log_odds, -_SURE, _SURE)))
        held = within("slab", self.hold)
        return {"slab": self.parameters.slab.learn_except(held, seen.mean, seen.variance, present)}

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        on = given["support"]
        return {"amplitude": np.where(on, self.parameters.slab.sample(on.shape, random), 0.0)}

    def _weigh(self, seen: Gaussian) -> tuple[Posterior, Array]:
        """The slab's posterior and log-ratio. Remembered, since each iteration asks thrice."""
        slab = self.parameters.slab
        if self._last is None or self._last[0] is not seen or self._last[1] is not slab:
            posterior = slab.posterior(seen.mean, seen.variance)
            ratio = SpikeSlab(slab=slab).log_ratio(seen.mean, seen.variance, posterior)
            self._last = (seen, slab, posterior, np.clip(ratio, -_SURE, _SURE))
        return self._last[2:]
