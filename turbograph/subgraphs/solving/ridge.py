"""Ridge regression with given matrices at any ridge, and the traces that go with it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator, cg

from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.channel import as_matrix

MOST_DECOMPOSED = 1500
"""Rows or columns, whichever are fewer, of a sparse matrix or an operator that is decomposed."""
_PROBES, _LANCZOS_STEPS = 6, 60


class Ridges:
    """One `Ridge` for all signals, or one for each. A signal is a row of every array."""

    def __init__(self, matrix: Any, most_decomposed: int | None = None) -> None:
        self.several = is_stack(matrix)
        self.each = [Ridge(one, most_decomposed) for one in (matrix if self.several else [matrix])]
        self.shape = self.each[0].shape
        if any(one.shape != self.shape for one in self.each):
            raise ConfigError("the signals' matrices differ in shape; pad them with rows of zeros")
        self.is_complex = any(one.is_complex for one in self.each)
        longest = max(len(one.values) for one in self.each)
        padded = [
            np.pad([x.values, x.counts], ((0, 0), (0, longest - len(x.values)))) for x in self.each
        ]
        self._values, self._counts = np.stack(padded, axis=1)
        self.gain = self.trace(lambda values: values) / self.shape[0]
        """The mean squared length of the rows."""

    def trace(self, function: Callable[[Array], Array]) -> Array:
        """The sum of a function of the squared singular values, as a column."""
        return np.asarray(np.sum(function(self._values) * self._counts, axis=1, keepdims=True))

    def forward(self, x: Array) -> Array:
        return self._by_signal(Ridge.forward, x)

    def backward(self, z: Array) -> Array:
        return self._by_signal(Ridge.backward, z)

    def solve(self, residual: Array, ridge: Array) -> Array:
        return self._by_signal(Ridge.solve, residual, ridge)

    def _by_signal(self, method: Callable[..., Array], *arrays: Array) -> Array:
        if not self.several:
            return method(self.each[0], *arrays)
        rows = zip(self.each, *(array[:, None] for array in arrays), strict=True)
        return np.vstack([method(*row) for row in rows])


def is_stack(matrix: Any) -> bool:
    """Whether it is a list of matrices, or an array with three axes."""
    if isinstance(matrix, list | tuple) and len(matrix):
        return _is_operator(matrix[0]) or np.ndim(matrix[0]) == 2
    return isinstance(matrix, np.ndarray) and matrix.ndim == 3 and len(matrix) > 0


def _is_operator(matrix: Any) -> bool:
    return bool(issparse(matrix)) or isinstance(matrix, LinearOperator)


class Ridge:
    """Works with the Gram matrix of A's shorter side: by its eigenvectors, or if that is too large,
    by conjugate gradients, with eigenvalues from stochastic Lanczos quadrature."""

    def __init__(self, matrix: Any, most_decomposed: int | None = None) -> None:
        dense = not _is_operator(matrix)
        self.matrix: Any = as_matrix("matrix", matrix, allow_complex=True) if dense else matrix
        self.shape: tuple[int, int] = self.matrix.shape
        self.is_complex = np.dtype(self.matrix.dtype).kind == "c"
        self._wide, size = self.shape[0] <= self.shape[1], min(self.shape)
        self._vectors: Array | None = None
        self._last: Array | None = None
        try:
            if size <= (most_decomposed or (size if dense else MOST_DECOMPOSED)):
                if dense:
                    short = self.matrix if self._wide else self.matrix.conj().T
                    gram = short @ short.conj().T
                else:
                    blocks = np.array_split(np.eye(size), -(-size // 128))
                    gram = np.vstack([*map(self._gram, blocks)]).T
                values, self._vectors = np.linalg.eigh(np.asarray_chkfinite(gram))
                counts = np.ones(size)
            else:
                values, counts = self._quadrature(size, np.random.default_rng(0).spawn(1)[0])
        except (NotImplementedError, TypeError):
            raise ConfigError("the operator has no transpose; give it an rmatvec") from None
        except ValueError:
            values = counts = np.zeros(1)
        if not values.max() > 0.0:
            raise ConfigError("matrix must be finite, and not all zero")
        self.values, self.counts = np.maximum(values, 0.0), counts
        """The squared singular values, and how many each stands for."""

    def forward(self, x: Array) -> Array:
        """A x, for each row."""
        if isinstance(self.matrix, LinearOperator):
            # SciPy's own loop would pass columns, which an FFT along the last axis leaves alone.
            return np.array([self.matrix.matvec(row) for row in x])
        return np.asarray((self.matrix @ x.T).T)

    def backward(self, z: Array) -> Array:
        """The conjugate transpose of A times z, for each row."""
        if isinstance(self.matrix, LinearOperator):
            return np.array([self.matrix.rmatvec(row) for row in z])
        return np.asarray((self.matrix.T @ z.conj().T).conj().T)

    def solve(self, residual: Array, ridge: Array) -> Array:
        """For each row r, the x that minimises |A x - r|**2 + ridge |x|**2."""
        target = residual if self._wide else self.backward(residual)
        if self._vectors is not None:
            along = (target.conj() @ self._vectors).conj()
            found = (along / (self.values + ridge)) @ self._vectors.T
        else:
            starts = np.zeros_like(target) if self._last is None else self._last
            rows = zip(target, ridge[:, 0], starts, strict=True)
            found = self._last = np.array([self._iterate(*row) for row in rows])
        return self.backward(found) if self._wide else np.asarray(found)

    def _gram(self, rows: Array) -> Array:
        return (
            self.forward(self.backward(rows)) if self._wide else self.backward(self.forward(rows))
        )

    def _iterate(self, target: Array, ridge: float, start: Array) -> Array:
        size, kind = len(target), complex if self.is_complex else target.dtype
        shifted = LinearOperator(
            (size, size), lambda x: self._gram(x[None])[0] + ridge * x, dtype=kind
        )
        return np.asarray(cg(shifted, target, start, rtol=1e-7, maxiter=2000)[0])

    def _quadrature(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        nodes, counts = [], []
        for probe in rng.choice([-1.0, 1.0], (_PROBES, size)) / np.sqrt(size):
            basis, diagonal, beside = [probe], [], []
            while True:
                image = self._gram(basis[-1][None])[0]
                diagonal.append(np.vdot(basis[-1], image).real)
                image = image - (np.conj(basis) @ image) @ basis
                length = float(np.linalg.norm(image))
                if len(basis) == _LANCZOS_STEPS or not length > 1e-8 * max(diagonal):
                    break
                beside.append(length)
                basis.append(image / length)
            values, vectors = eigh_tridiagonal(diagonal, beside)
            nodes.append(values)
            counts.append(vectors[0] ** 2 * size / _PROBES)
        return np.concatenate(nodes), np.concatenate(counts)
