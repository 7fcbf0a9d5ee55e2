"""The decoder of a convolutional code. Two of them, with an interleaver, decode a turbo code."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field
from scipy.special import expit

from turbograph.core.subgraph import Messages, Port, Subgraph
from turbograph.distributions.messages import Bernoulli
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array
from turbograph.kernels.trellis import forward_backward
from turbograph.subgraphs.channel import as_matrix

_SURE = 100.0
"""Log-odds beyond this say nothing more, and products of their odds could underflow."""


class Trellis(Subgraph):
    """Exact inference (BCJR) on a recursive convolutional code that starts at rest, unterminated.

    `parity` is the channel's log-odds for each parity bit, and `systematic` those for the bits
    themselves, with a row for each codeword. Zero is a bit that was not sent. The encoder reads the
    bits in the `order` given, and its parity is in that order.
    """

    ports = (Port("bits", receives=Bernoulli, sends=Bernoulli),)

    class Parameters(Subgraph.Parameters):
        feedback: int = Field(0o13, ge=2, lt=2**11)
        forward: int = Field(0o15, ge=1, lt=2**11)
        """Generator polynomials, highest bit first. These are the turbo code of 3GPP."""

    def __init__(
        self,
        parity: ArrayLike,
        systematic: ArrayLike | None = None,
        order: ArrayLike | None = None,
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        self._parity = as_matrix("parity", parity)
        self.sizes["component"], self.sizes["sample"] = shape = self._parity.shape
        self._own = np.zeros(shape) if systematic is None else as_matrix("systematic", systematic)
        self._order = np.arange(shape[1]) if order is None else np.asarray(order)
        if self._own.shape != shape or np.isnan(self._parity + 0.0 * np.sign(self._own)).any():
            raise ConfigError(f"parity and systematic must both be log-odds of shape {shape}")
        if self._order.dtype.kind not in "iu" or not np.array_equal(
            np.sort(self._order), range(shape[1])
        ):
            raise ConfigError(f"order must be a permutation of 0 to {shape[1] - 1}")
        self._tables = _tables(self.parameters)

    @classmethod
    def encode(cls, bits: ArrayLike, **parameters: Any) -> NDArray[np.int64]:
        """The parity bit that follows each of the bits."""
        following, symbols = (table.tolist() for table in _tables(cls.validate(parameters)))
        if np.iscomplexobj(bits) or not np.isin(bits, (0, 1)).all():
            raise ConfigError("bits must be 0 or 1, and not signs or complex symbols")
        given = np.atleast_1d(bits).astype(np.int64)
        parity = np.empty_like(given)
        for word in np.ndindex(given.shape[:-1]):
            state, row = 0, []
            for bit in given[word].tolist():
                row.append(symbols[state][bit])
                state = following[state][bit]
            parity[word] = row
        return parity

    def infer(self, incoming: Messages) -> Mapping[str, Bernoulli]:
        return {"bits": Bernoulli(log_odds=self._decode(incoming["bits"])[0])}

    def log_partition(self, incoming: Messages) -> float:
        """The channel's log-odds count as probabilities that add up to one for each bit."""
        return self._decode(incoming["bits"])[1]

    def _decode(self, heard: Bernoulli) -> tuple[Array, float]:
        own = np.clip(self._own, -_SURE, _SURE)
        inputs = (_both(heard.log_odds) * _both(own))[:, self._order]
        found, evidence = np.empty(own.shape), 0.0
        for word, outputs in enumerate(_both(self._parity)):
            evidence += forward_backward(
                *self._tables, np.ascontiguousarray(inputs[word]), outputs, found[word]
            )
        return found[:, np.argsort(self._order)] + own, evidence


def _both(log_odds: Array) -> Array:
    return np.asarray(expit(np.clip(log_odds, -_SURE, _SURE)[..., None] * [-1.0, 1.0]))


def _tables(code: Any) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For each state and bit: the next state, and the parity bit."""
    memory = code.feedback.bit_length() - 1
    if code.forward.bit_length() > memory + 1:
        raise ConfigError("forward is longer than feedback; give polynomials of one length")
    states = np.arange(2**memory, dtype=np.int64)[:, None]
    entering = (np.bitwise_count(states & code.feedback).astype(np.int64) + np.arange(2)) % 2
    register = entering << memory | states
    return register >> 1, np.bitwise_count(register & code.forward).astype(np.int64) % 2
