"""Bits that satisfy sparse parity checks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field
from scipy.sparse import csr_array

from turbograph.core.subgraph import Messages, Port, Subgraph
from turbograph.distributions.messages import Bernoulli
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array
from turbograph.foundation.signatures import lists_parameters

_SURE = 30.0
"""The most log-odds that one check sends. Beyond them, tanh rounds to 1."""


class ParityChecks(Subgraph):
    """The codewords of a low-density parity-check (LDPC) code, all equally likely.

    ::

        matrix @ bits = 0  (mod 2)

    The port `bits`, (component, sample), receives and sends a `Bernoulli`, with a row for each
    codeword. Inference is belief propagation, which goes on from the last call. It is exact if the
    checks form no loop. The evidence is Bethe's, and takes the checks to be independent.

    Parameters
    ----------
    matrix : array_like or sparse matrix, shape (check, sample)
        Of zeros and ones.
    sweeps : int
        Of all the checks, in each call.

    References
    ----------
    Gallager, "Low-density parity-check codes", IRE Trans. Inf. Theory 8(1), 1962.

    Examples
    --------
    >>> heard = Bernoulli(log_odds=[[9.0, -9.0, 0.0]])  # 1, 0, and a bit that was lost.
    >>> print(ParityChecks([[1, 1, 1]]).infer({"bits": heard})["bits"].probability[0, 2].round(3))
    1.0
    """

    ports = (Port("bits", receives=Bernoulli, sends=Bernoulli),)

    class Parameters(Subgraph.Parameters):
        sweeps: int = Field(5, ge=1)

    @lists_parameters
    def __init__(
        self,
        matrix: Any,
        *,
        sweeps: int = 5,
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        try:
            checks = csr_array(matrix, copy=True)
            checks.sum_duplicates()
            checks.eliminate_zeros()
        except (TypeError, ValueError):
            checks = csr_array((1, 1))
        if checks.ndim != 2 or not checks.nnz or (checks.data != 1).any():
            raise ConfigError("matrix must have two axes, hold only 0 and 1, and not be all zero")
        self.sizes["sample"], edges = checks.shape[1], np.arange(checks.nnz)
        self._starts, self._bit = np.unique(checks.indptr)[:-1], checks.indices
        self._check = np.searchsorted(self._starts, edges, side="right") - 1
        self._by_bit = csr_array(
            (np.ones(checks.nnz), (edges, self._bit)), (checks.nnz, checks.shape[1])
        )
        self._to_bits = np.zeros((0, checks.nnz))
        """(codeword, edge): the log-odds that each check last sent to each of its bits."""

    def infer(self, incoming: Messages) -> Mapping[str, Bernoulli]:
        own = incoming["bits"].log_odds
        if len(self._to_bits) != len(own):
            self._to_bits = np.zeros((len(own), len(self._bit)))
        for _ in range(self.parameters.sweeps):
            signs = self._signs(own)
            others = np.multiply.reduceat(signs, self._starts, axis=1)[:, self._check] / signs
            limit = np.tanh(_SURE / 2.0)
            self._to_bits = -2.0 * np.arctanh(np.clip(others, -limit, limit))
        return {"bits": Bernoulli(log_odds=self._to_bits @ self._by_bit)}

    def log_partition(self, incoming: Messages) -> float:
        own = incoming["bits"].log_odds
        if len(self._to_bits) != len(own):
            ParityChecks.infer(self, incoming)
        belief = own + self._to_bits @ self._by_bit
        even = 1.0 + np.multiply.reduceat(self._signs(own), self._starts, axis=1)
        bits = np.logaddexp(0.0, belief) - np.logaddexp(0.0, own) - np.log(2.0)
        at_edges = belief[:, self._bit]
        edges = np.logaddexp(0.0, at_edges) - np.logaddexp(0.0, at_edges - self._to_bits)
        return float(np.log(np.maximum(even, np.exp(-_SURE))).sum() + bits.sum() - edges.sum())

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        """Reduce the checks until each has its own last bit, and let that one make it even."""
        by_last: dict[int, int] = {}
        for members in np.split(self._bit, self._starts[1:]):
            row = sum(1 << bit for bit in members.tolist())
            while row and (last := row.bit_length() - 1) in by_last:
                row ^= by_last[last]
            if row:
                by_last[last] = row
        words = random.integers(2, size=self.shape("bits"))
        for word in words:
            number = int.from_bytes(np.packbits(word, bitorder="little").tobytes(), "little")
            for last in sorted(by_last):
                odd = (number & by_last[last]).bit_count() % 2
                number ^= odd << last
                word[last] ^= odd
        return {"bits": words}

    def _signs(self, own: Array) -> Array:
        """For each edge, E[(-1)**bit] without that edge's check. It is never exactly zero."""
        cavity = (own + self._to_bits @ self._by_bit)[:, self._bit] - self._to_bits
        signs = np.tanh(-cavity / 2.0)
        return np.where(np.abs(signs) < 1e-30, 1e-30, signs)
