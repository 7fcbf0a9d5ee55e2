"""Binary variables that come in runs."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from turbograph.compilation.compiled import read_only
from turbograph.core.subgraph import Messages, Port, Subgraph, per_component
from turbograph.distributions.messages import Bernoulli
from turbograph.foundation.parameters import Array, Probability
from turbograph.foundation.signatures import lists_parameters
from turbograph.kernels.binary_chain import forward_backward

_SURE = 100.0
"""Log-odds beyond this say nothing more, and products of their odds could overflow."""
_RAREST = 1e-9


class BinaryMarkovChain(Subgraph):
    """A stationary two-state Markov chain along each component's samples. Inference is exact.

    ::

        P(on | the last was off) = turn_on        P(off | the last was on) = turn_off

    Runs that are on last ``1 / turn_off`` samples on average, and those that are off
    ``1 / turn_on``. The port `support`, (component, sample), receives and sends a `Bernoulli`.

    Parameters
    ----------
    turn_on, turn_off : array_like
        One value, or one for each component. Learned.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components.

    References
    ----------
    Rabiner, "A tutorial on hidden Markov models and selected applications in speech recognition",
    Proc. IEEE 77(2), 1989.

    Examples
    --------
    >>> heard = Bernoulli(log_odds=[[20.0, 0.0]])  # The first is surely on.
    >>> print(BinaryMarkovChain().infer({"support": heard})["support"].probability[0, 1].round(3))
    0.9
    """

    ports = (Port("support", receives=Bernoulli, sends=Bernoulli),)

    class Parameters(Subgraph.Parameters):
        turn_on: Probability = 0.1
        turn_off: Probability = 0.1

    @lists_parameters
    def __init__(
        self,
        *,
        turn_on: ArrayLike = 0.1,
        turn_off: ArrayLike = 0.1,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)

    def infer(self, incoming: Messages) -> Mapping[str, Bernoulli]:
        return {"support": self._pass(incoming["support"])[0]}

    def log_partition(self, incoming: Messages) -> float | None:
        """The chain rule: each message, under the prediction from those before it."""
        seen: Bernoulli = incoming["support"]
        return Bernoulli(log_odds=self._pass(seen)[2]).log_overlap(seen)

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        """EM. The first sample adds -log(turn_on + turn_off), bounded below by its tangent."""
        extrinsic, counts, _ = self._pass(incoming["support"])
        first = (extrinsic * incoming["support"]).probability[:, 0]
        slope = 1.0 / sum(self._rates(len(counts)))
        return {
            "turn_on": _best_rate(counts[:, 0, 1] + first, counts[:, 0, 0], slope),
            "turn_off": _best_rate(counts[:, 1, 0] + 1.0 - first, counts[:, 1, 1], slope),
        }

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        chance = random.random(self.shape("support")).T
        turn_on, turn_off = self._rates(chance.shape[1])
        states = [chance[0] < turn_on / (turn_on + turn_off)]
        for draw in chance[1:]:
            states.append(draw < np.where(states[-1], 1.0 - turn_off, turn_on))
        return {"support": np.transpose(states).astype(int)}

    def _rates(self, components: int) -> list[Array]:
        names = ("turn_on", "turn_off")
        return [per_component(x, getattr(self.parameters, x), components)[:, 0] for x in names]

    def _pass(self, seen: Bernoulli) -> tuple[Bernoulli, Array, Array]:
        """The extrinsic message, the counts of steps, and the forward predictions' log-odds."""
        odds = np.exp(np.clip(seen.log_odds, -_SURE, _SURE))
        (out, ahead), counts = np.empty((2, *odds.shape)), np.zeros((len(odds), 2, 2))
        turn_on, turn_off = map(read_only, self._rates(len(odds)))
        forward_backward(read_only(odds), turn_on, turn_off, out, counts, ahead)
        return Bernoulli(log_odds=out), counts, np.log(ahead)


def _best_rate(turns: Array, stays: Array, slope: Array | float) -> Array:
    """The p that maximises turns log(p) + stays log(1 - p) - slope p, as a column."""
    total = turns + stays + slope
    rate = 2.0 * turns / (total + np.sqrt(np.maximum(total**2 - 4.0 * slope * turns, 0.0)))
    return np.clip(rate, _RAREST, 1.0 - _RAREST)[:, None]
