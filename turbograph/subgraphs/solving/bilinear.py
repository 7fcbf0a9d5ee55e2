"""What the bilinear solvers share, so that one can take the other's place."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from turbograph.core.subgraph import Port, Subgraph, per_component
from turbograph.distributions.messages import Gaussian, Prior
from turbograph.foundation.complaints import COMPLEX
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array, Positive

_FIRST_SNR = 10.0


class Bilinear(Subgraph):
    """observations = left.T @ right + Gaussian noise, whose variance is learned for each row.

    `observations` is (row, column), with NaN where an entry is missing. With `column_sum`, every
    column of `right` adds up to exactly that. `left_start` and `right_start` are first guesses at
    the factors, and `seed` draws whatever else a solver needs to begin.
    """

    ports: ClassVar[tuple[Port, ...]] = (
        Port("left", receives=Prior, sends=Gaussian, axes=("component", "row")),
        Port("right", receives=Prior, sends=Gaussian, axes=("component", "column")),
    )

    class Parameters(Subgraph.Parameters):
        noise_variance: Positive | None = None
        """One value, or one for each row. It starts at a signal-to-noise ratio of 10 dB."""

    def __init__(
        self,
        observations: ArrayLike,
        rank: int,
        column_sum: float | None = None,
        left_start: ArrayLike | None = None,
        right_start: ArrayLike | None = None,
        seed: int = 0,
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        given = {"observations": observations, "left_start": left_start, "right_start": right_start}
        for name, array in given.items():
            if array is not None and np.iscomplexobj(array):
                raise ConfigError(f"{name} {COMPLEX}")
        values = np.asarray(observations)
        values = values if values.dtype == np.float32 else values.astype(np.float64, copy=False)
        if values.ndim != 2 or values.size == 0 or int(rank) < 1:
            raise ConfigError("give observations as a matrix, and a rank of at least 1")
        rows, columns = values.shape
        self.sizes.update(component=int(rank), row=rows, column=columns)
        self.column_sum = None if column_sum is None else float(column_sum)
        self.seed = int(seed)
        self.left_start = self._start("left", left_start)
        self.right_start = self._start("right", right_start)

        self.missing = None
        """(row, column) flags, or None if every entry was observed."""
        self.row_energy = _row_energy(values)
        """The sum of squares of each row's observed entries."""
        self.row_count = np.full(rows, float(columns))
        if not np.isfinite(self.row_energy).all():
            self.missing = ~np.isfinite(values)
            values = np.where(self.missing, 0.0, values)
            self.row_energy = _row_energy(values)
            self.row_count -= self.missing.sum(axis=1)
        self.observations = values
        """With zero in place of missing entries."""
        if not self.row_energy.any():
            raise ConfigError("every observation is zero or missing; there is nothing to factor")
        self.power = float(self.row_energy.sum() / self.row_count.sum())
        """The mean square of the observations: the scale against which variances are floored."""
        if self.parameters.noise_variance is None:
            first = self.power / (_FIRST_SNR + 1.0)
            self.parameters = self.parameters.replace(noise_variance=first)

    @property
    def noise_variance(self) -> Array:
        """(row,)."""
        variance = self.parameters.noise_variance
        return per_component("noise_variance", variance, self.sizes["row"])[:, 0]

    def _start(self, port: str, guess: ArrayLike | None) -> Array | None:
        if guess is None:
            return None
        start = np.array(guess, dtype=np.float64, order="C")
        if start.shape != self.shape(port) or not np.isfinite(start).all():
            raise ConfigError(f"{port}_start must be a finite array of shape {self.shape(port)}")
        return start


def _row_energy(values: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", values, values), dtype=np.float64)
