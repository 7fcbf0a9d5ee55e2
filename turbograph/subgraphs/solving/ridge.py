"""Ridge regression with one matrix at any ridge, and the traces that go with it."""

from typing import Any

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg

from turbograph.foundation.complaints import COMPLEX
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.channel import as_matrix

MOST_DECOMPOSED = 1500
"""Rows or columns, whichever are fewer, of a sparse matrix or an operator that is decomposed."""
_PROBES, _LANCZOS_STEPS = 6, 60


class Ridge:
    """Works with the Gram matrix of A's shorter side: by its eigenvectors, or if that is too large,
    by conjugate gradients, with eigenvalues from stochastic Lanczos quadrature."""

    def __init__(self, matrix: Any, most_decomposed: int | None = None) -> None:
        dense = not (issparse(matrix) or isinstance(matrix, LinearOperator))
        if not dense and np.dtype(matrix.dtype).kind == "c":
            raise ConfigError(f"matrix {COMPLEX}")
        self.matrix = as_matrix("matrix", matrix) if dense else aslinearoperator(matrix)
        self.shape: tuple[int, int] = self.matrix.shape
        self._wide, size = self.shape[0] <= self.shape[1], min(self.shape)
        self._short = self.matrix if self._wide else self.matrix.T
        self._vectors: Array | None = None
        self._last: Array | None = None
        try:
            if size <= (most_decomposed or (size if dense else MOST_DECOMPOSED)):
                blocks = np.array_split(np.eye(size), -(-size // 128), axis=1)
                gram = (
                    self._short @ self._short.T if dense else np.hstack([*map(self._gram, blocks)])
                )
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
        return np.asarray((self.matrix @ x.T).T)

    def solve(self, residual: Array, ridge: Array) -> Array:
        """For each row r, the x that minimises |A x - r|**2 + ridge |x|**2."""
        target = residual if self._wide else (self.matrix.T @ residual.T).T
        if self._vectors is not None:
            found = (target @ self._vectors / (self.values + ridge)) @ self._vectors.T
        else:
            starts = np.zeros_like(target) if self._last is None else self._last
            rows = zip(target, ridge[:, 0], starts, strict=True)
            found = self._last = np.array([self._iterate(*row) for row in rows])
        return np.asarray((self.matrix.T @ found.T).T if self._wide else found)

    def _gram(self, block: Array) -> Array:
        return np.asarray(self._short @ (self._short.T @ block))

    def _iterate(self, target: Array, ridge: float, start: Array) -> Array:
        size = len(target)
        shifted = LinearOperator((size, size), lambda x: self._gram(x) + ridge * x, dtype=float)
        return np.asarray(cg(shifted, target, start, rtol=1e-7, maxiter=2000)[0])

    def _quadrature(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        nodes, counts = [], []
        for probe in rng.choice([-1.0, 1.0], (_PROBES, size)) / np.sqrt(size):
            basis, diagonal, beside = [probe], [], []
            while True:
                image = self._gram(basis[-1])
                diagonal.append(image @ basis[-1])
                image = image - (np.array(basis) @ image) @ basis
                length = float(np.linalg.norm(image))
                if len(basis) == _LANCZOS_STEPS or not length > 1e-8 * max(diagonal):
                    break
                beside.append(length)
                basis.append(image / length)
            values, vectors = eigh_tridiagonal(diagonal, beside)
            nodes.append(values)
            counts.append(vectors[0] ** 2 * size / _PROBES)
        return np.concatenate(nodes), np.concatenate(counts)
