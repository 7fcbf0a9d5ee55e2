"""The decoder of a convolutional code. Two of them, with an interleaver, decode a turbo code."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field
from scipy.special import expit

from turbograph.core.subgraph import Messages, Port, Subgraph
from turbograph.distributions.messages import Bernoulli
from turbograph.foundation.errors import ConfigError, WiringError
from turbograph.foundation.parameters import Array
from turbograph.foundation.signatures import lists_parameters
from turbograph.kernels.trellis import forward_backward
from turbograph.subgraphs.channel import as_matrix
from turbograph.subgraphs.relays import as_permutation

_SURE = 100.0
"""Log-odds beyond this say nothing more, and products of their odds could underflow."""


class Trellis(Subgraph):
    """The decoder of a recursive convolutional code of rate 1/2. Inference is exact (BCJR).

    ::

        parity(D) = bits(D) forward(D) / feedback(D)    (mod 2)

    The encoder starts at rest, and is not terminated. The port `bits`, (component, sample), has a
    row for each codeword. Two decoders that share it, one with an `order`, decode a turbo code. The
    optional port `coded`, (component, coded), is twice as long: each bit as the encoder reads it,
    and then its parity. It leads to a `SymbolMapper`. Both receive and send a `Bernoulli`.

    Parameters
    ----------
    parity, systematic : array_like, shape (sample,) or (component, sample), optional
        A channel's log-odds for each parity bit, and for the bits themselves. Zero is a bit that
        was not sent.
    order : array_like of int, shape (sample,), optional
        The order in which the encoder reads the bits. The parity is in that order.
    feedback, forward : int
        The generator polynomials, highest bit first. By default, those of the turbo code of 3GPP.

    References
    ----------
    Bahl, Cocke, Jelinek and Raviv, "Optimal decoding of linear codes for minimizing symbol error
    rate", IEEE Trans. Inf. Theory 20(2), 1974.

    Examples
    --------
    >>> decoder = Trellis(parity=9.0 * (2 * Trellis.encode([1, 0, 1, 1]) - 1))
    >>> print(decoder.infer({"bits": Bernoulli.flat((1, 4))})["bits"].probability.round())
    [[1. 0. 1. 1.]]
    """

    ports = (
        Port("bits", receives=Bernoulli, sends=Bernoulli),
        Port("coded", Bernoulli, Bernoulli, axes=("component", "coded"), optional=True),
    )

    class Parameters(Subgraph.Parameters):
        feedback: int = Field(0o13, ge=2, lt=2**11)
        forward: int = Field(0o15, ge=1, lt=2**11)

    @lists_parameters
    def __init__(
        self,
        parity: ArrayLike | None = None,
        systematic: ArrayLike | None = None,
        order: ArrayLike | None = None,
        *,
        feedback: int = 0o13,
        forward: int = 0o15,
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        given = {"parity": parity, "systematic": systematic}
        self._channel = {name: as_matrix(name, x) for name, x in given.items() if x is not None}
        for values in self._channel.values():
            shape = next(iter(self._channel.values())).shape
            if values.shape != shape or np.isnan(values).any():
                raise ConfigError(f"parity and systematic must both be log-odds of shape {shape}")
            self.sizes["component"], self.sizes["sample"] = shape
        self._order: Any = slice(None)
        if order is not None:
            self._order = as_permutation(order, self.sizes.setdefault("sample", np.size(order)))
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

    def implied_sizes(self) -> Mapping[str, int]:
        if "sample" in self.sizes:
            return {"coded": 2 * self.sizes["sample"]}
        if self.sizes.get("coded", 0) % 2:
            raise WiringError("Trellis sends two coded bits for each bit; give it an even number")
        return {"sample": self.sizes["coded"] // 2} if "coded" in self.sizes else {}

    def infer(self, incoming: Messages) -> Mapping[str, Bernoulli]:
        return self._decode(incoming)[0]

    def log_partition(self, incoming: Messages) -> float:
        """The channel's log-odds count as probabilities that add up to one for each bit."""
        return self._decode(incoming)[1]

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        bits = given["bits"][:, self._order]
        code = {"feedback": self.parameters.feedback, "forward": self.parameters.forward}
        return {"coded": _interlaced(bits, self.encode(bits, **code))}

    def _decode(self, incoming: Messages) -> tuple[dict[str, Bernoulli], float]:
        """The arrays here are in the encoder's order."""
        heard = incoming["bits"].log_odds[:, self._order]
        own, parity = (
            np.clip(self._channel.get(name, 0.0 * heard), -_SURE, _SURE)
            for name in ("systematic", "parity")
        )
        own = own[:, self._order]
        inputs, outputs, coded = _both(heard) * _both(own), _both(parity), 0.0 * heard
        if "coded" in incoming:
            coded, coded_parity = (incoming["coded"].log_odds[:, k::2] for k in (0, 1))
            inputs, outputs = inputs * _both(coded), outputs * _both(coded_parity)
        (found, found_parity), evidence = np.empty((2, *heard.shape)), 0.0
        for word, (ins, outs) in enumerate(zip(inputs, outputs, strict=True)):
            ins, outs = np.ascontiguousarray(ins), np.ascontiguousarray(outs)
            evidence += forward_backward(*self._tables, ins, outs, found[word], found_parity[word])
        if not self._channel:  # Then there are no even odds of its own to count.
            evidence += heard.size * np.log(4.0)
        to_bits = np.empty(heard.shape)
        to_bits[:, self._order] = found + own + coded
        sent = {"bits": Bernoulli(log_odds=to_bits)}
        if "coded" in incoming:
            sent["coded"] = Bernoulli(
                log_odds=_interlaced(found + own + heard, found_parity + parity)
            )
        return sent, evidence


def _interlaced(bits: Any, parity: Any) -> Array:
    return np.stack([bits, parity], axis=-1).reshape(len(bits), -1)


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
