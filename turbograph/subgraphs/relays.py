"""The same variables, laid out anew."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PositiveInt

from turbograph.core.subgraph import Messages, Port, Subgraph
from turbograph.distributions.evidence import log_overlap
from turbograph.distributions.messages import Message, Posterior, Prior, is_gaussian
from turbograph.foundation.errors import ConfigError, WiringError
from turbograph.foundation.parameters import Array
from turbograph.foundation.signatures import lists_parameters

_AXES = ("component", "sample")


def _ports(output_axes: tuple[str, str]) -> tuple[Port, ...]:
    return (
        Port("input", Message, Message, _AXES, allows_complex=True, relays="output"),
        Port("output", Message, Message, output_axes, allows_complex=True, relays="input"),
    )


class Rearranged(Prior):
    """A prior, with its entries moved `there`. It has this `layout` after the move."""

    prior: Prior
    there: Callable[[Array], Array]
    back: Callable[[Array], Array]
    layout: tuple[int, ...]

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        seen = (self.back(np.broadcast_to(x, self.layout)) for x in (mean, variance))
        return Posterior(*map(self.there, self.prior.posterior(*seen)))

    def log_overlap(self, other: Message) -> float | None:
        if not is_gaussian(other):
            return None
        mean, variance = (np.broadcast_to(x, self.layout) for x in (other.mean, other.variance))
        return self.prior.log_overlap(
            other.replace(mean=self.back(mean), variance=self.back(variance))
        )


class Relay(Subgraph):
    """Passes messages of any type between `input` and `output`, with their entries moved."""

    def forward(self, values: Array) -> Array:
        """From the layout of `input` to that of `output`."""
        raise NotImplementedError

    def backward(self, values: Array) -> Array:
        """From the layout of `output` to that of `input`."""
        raise NotImplementedError

    def infer(self, incoming: Messages) -> Mapping[str, Message]:
        return {
            "input": self._moved(incoming["output"], "output", "input"),
            "output": self._moved(incoming["input"], "input", "output"),
        }

    def log_partition(self, incoming: Messages) -> float | None:
        return log_overlap(self._moved(incoming["input"], "input", "output"), incoming["output"])

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        if "output" in given:
            return {"input": self.backward(given["output"])}
        return {"output": self.forward(given["input"])}

    def _moved(self, message: Message, source: str, target: str) -> Message:
        there, back = (self.forward, self.backward)[:: 1 if source == "input" else -1]
        if isinstance(message, Prior) and not is_gaussian(message):
            return Rearranged(prior=message, there=there, back=back, layout=self.shape(target))
        arrays = {k: x for k, x in message if getattr(x, "shape", None) == self.shape(source)}
        return message.replace(**{name: there(array) for name, array in arrays.items()})


class Transpose(Relay):
    """Swaps components and samples, so that a prior along time can meet a solver for each time.

    ::

        output = input.T

    The ports `input` and `output` pass on messages of any type. It has no parameters.
    """

    ports = _ports(("sample", "component"))

    def forward(self, values: Array) -> Array:
        return values.T

    def backward(self, values: Array) -> Array:
        return values.T


class Reshape(Relay):
    """Lays the entries out in another shape, row by row.

    ::

        output = input.reshape(output_shape)

    The ports `input` and `output` pass on messages of any type.

    Parameters
    ----------
    input_shape, output_shape : pair of int, optional
        Needed only at a port whose neighbours do not give its shape.
    """

    ports = _ports(("row", "column"))

    class Parameters(Subgraph.Parameters):
        input_shape: tuple[PositiveInt, PositiveInt] | None = None
        output_shape: tuple[PositiveInt, PositiveInt] | None = None

    @lists_parameters
    def __init__(
        self,
        *,
        input_shape: tuple[int, int] | None = None,
        output_shape: tuple[int, int] | None = None,
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)

    def implied_sizes(self) -> Mapping[str, int]:
        implied: dict[str, int] = {}
        for port in self.ports:
            implied |= zip(
                port.axes, getattr(self.parameters, f"{port.name}_shape") or (), strict=False
            )
        sizes = self.sizes | implied
        for near, far in (self.ports, self.ports[::-1]):
            if not sizes.keys() >= set(near.axes):
                continue
            count = sizes[near.axes[0]] * sizes[near.axes[1]]
            for known, other in (far.axes, far.axes[::-1]):
                if known in sizes:
                    if count % sizes[known] or sizes.get(other, 0) * sizes[known] not in (0, count):
                        raise WiringError(
                            f"Reshape cannot lay {count} entries out in the shape at its "
                            f"{far.name}; give shapes of one size"
                        )
                    implied[other] = count // sizes[known]
        return implied

    def forward(self, values: Array) -> Array:
        return values.reshape(self.shape("output"))

    def backward(self, values: Array) -> Array:
        return values.reshape(self.shape("input"))


class Interleaver(Relay):
    """Reorders each component's samples, as between a code and a channel.

    ::

        output = input[:, order]

    The ports `input` and `output` pass on messages of any type.

    Parameters
    ----------
    order : array_like of int, shape (sample,)
        A permutation.
    """

    ports = _ports(_AXES)

    def __init__(self, order: ArrayLike, **parameters: Any) -> None:
        super().__init__(**parameters)
        self._order = as_permutation(order, np.size(order))
        self._inverse = np.argsort(self._order)
        self.sizes["sample"] = len(self._order)

    def forward(self, values: Array) -> Array:
        return np.asarray(values[:, self._order])

    def backward(self, values: Array) -> Array:
        return np.asarray(values[:, self._inverse])


def as_permutation(order: ArrayLike, length: int) -> Any:
    given = np.asarray(order)
    if (
        given.dtype.kind not in "iu"
        or given.ndim != 1
        or not np.array_equal(np.sort(given), range(length))
    ):
        raise ConfigError(f"order must be a permutation of 0 to {length - 1}")
    return given
