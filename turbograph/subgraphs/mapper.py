"""The link between bits and the symbols that carry them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import field_validator
from scipy.special import log_expit, logsumexp

from turbograph.core.subgraph import Messages, Port, Subgraph
from turbograph.distributions.messages import Bernoulli, Gaussian, Message
from turbograph.foundation.errors import ConfigError, WiringError
from turbograph.foundation.parameters import Array, Numbers
from turbograph.foundation.signatures import lists_parameters
from turbograph.priors import Discrete

_SURE = 100.0
"""Log-odds beyond this say nothing more."""
_QPSK = tuple(complex(a, b) * 0.5**0.5 for a in (-1, 1) for b in (-1, 1))


class SymbolMapper(Subgraph):
    """Each group of k bits, read as a binary number with the highest first, picks one symbol.

    ::

        symbols[t] = alphabet[bits[k t], ..., bits[k t + k - 1]]

    The port `bits`, (component, bit), receives and sends a `Bernoulli`. The port `symbols`,
    (component, sample), receives a Gaussian and sends a `Discrete`. Inference is exact.

    Parameters
    ----------
    alphabet : array_like, shape (2**k,)
        Real or complex. It is Gray-coded QPSK of unit power unless given, and BPSK is [-1, 1].

    Examples
    --------
    >>> print(SymbolMapper(alphabet=[-3, -1, 3, 1]).encode([0, 1, 1, 0]))
    [-1.  3.]
    """

    ports = (
        Port("bits", receives=Bernoulli, sends=Bernoulli, axes=("component", "bit")),
        Port("symbols", receives=Gaussian, sends=Discrete, allows_complex=True),
    )

    class Parameters(Subgraph.Parameters):
        alphabet: Numbers = _QPSK

        @field_validator("alphabet")
        @classmethod
        def _fills_whole_bits(cls, alphabet: Array) -> Array:
            whole = alphabet.ndim == 1 and alphabet.size > 1 and alphabet.size.bit_count() == 1
            if not (whole and np.isfinite(alphabet).all()):
                raise ValueError("must list 2, 4, 8, or another power of two of finite symbols")
            return alphabet

    @lists_parameters
    def __init__(
        self,
        *,
        alphabet: ArrayLike = _QPSK,
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        letters = len(self.parameters.alphabet)
        self.is_complex = np.iscomplexobj(self.parameters.alphabet)
        self._width = letters.bit_length() - 1
        self._labels = np.arange(letters) >> np.arange(self._width)[::-1, None] & 1
        """(bit, letter)."""

    def encode(self, bits: ArrayLike) -> Array:
        """The symbols that carry these bits, which are 0 or 1 along the last axis."""
        given = np.atleast_1d(bits)
        if given.shape[-1] % self._width or not np.isin(given, (0, 1)).all():
            raise ConfigError(f"bits must be 0 or 1, and {self._width} for each symbol")
        groups = given.astype(int).reshape(*given.shape[:-1], -1, self._width)
        return np.asarray(self.parameters.alphabet[groups @ 2 ** np.arange(self._width)[::-1]])

    def implied_sizes(self) -> Mapping[str, int]:
        if "sample" in self.sizes:
            return {"bit": self.sizes["sample"] * self._width}
        if self.sizes.get("bit", 0) % self._width:
            raise WiringError(f"SymbolMapper needs a multiple of {self._width} bits; pad them")
        return {"sample": self.sizes["bit"] // self._width} if "bit" in self.sizes else {}

    def infer(self, incoming: Messages) -> Mapping[str, Message]:
        seen, odds = incoming["symbols"], np.clip(incoming["bits"].log_odds, -_SURE, _SURE)
        each = log_expit(odds.reshape(len(odds), -1, self._width, 1) * (2 * self._labels - 1))
        weights = each.sum(axis=2)
        prior = Discrete(values=self.parameters.alphabet, weights=np.exp(weights) + 1e-300)
        fits = prior.log_likelihoods(seen.mean, seen.variance)
        others = (fits - fits.max(axis=-1, keepdims=True) + weights)[:, :, None] - each
        on, off = (logsumexp(np.where(self._labels == k, others, -np.inf), axis=-1) for k in (1, 0))
        return {"bits": Bernoulli(log_odds=(on - off).reshape(odds.shape)), "symbols": prior}

    def log_partition(self, incoming: Messages) -> float | None:
        return SymbolMapper.infer(self, incoming)["symbols"].log_overlap(incoming["symbols"])

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        return {"symbols": self.encode(given["bits"])}
