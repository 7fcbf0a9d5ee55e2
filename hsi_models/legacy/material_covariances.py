"""The likelihood of a model from release 0.1.0, which has a covariance for each material.

A pixel is y ~ N(S^T c, (Psi + b sum_n c_n C_n) / u). Such a model is only mapped, never learned.
"""

import numpy as np

from hsi_models.legacy import kernels
from hsi_models.subgraphs.likelihood import OUTSIDE, Distances
from turbograph.compilation.compiled import BLOCK, block_count, read_only, run_shared
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.solving.sites import Sites, inner, pack, row_sums


class MaterialCovariances:
    def __init__(
        self,
        spectra: Array,
        endmembers: Array,
        amounts: Array,
        noise: Array,
        axes: Array,
        covariances: Array,
    ) -> None:
        """`covariances` are in an orthonormal frame: the endmembers' span, and then the `axes`."""
        span, axes = _nearest_orthonormal(endmembers), axes.reshape(-1, len(noise))
        frame = np.vstack([span, _nearest_orthonormal(axes - axes @ span.T @ span)])
        deviation = np.sqrt(noise)
        basis, triangle = np.linalg.qr((frame / deviation).T)
        self.into, self.out_of = basis.T / deviation, basis.T * deviation
        self._covariances = pack((triangle @ covariances @ triangle.T).transpose(1, 2, 0))
        self._endmembers, self._noise = endmembers @ self.into.T, noise
        self._loads = np.maximum(amounts * amounts.sum(axis=0), 0.0)
        self.see(spectra)

    def see(self, spectra: Array) -> None:
        self.coordinates = self.into @ spectra.T
        whole = np.einsum("tm,tm,m->t", spectra, spectra, 1.0 / self._noise)
        self._outside = np.maximum(whole - np.sum(self.coordinates**2, axis=0), 0.0)

    def natural(self) -> tuple[Array, Array]:
        """The packed precision and the linear term of each pixel's amounts."""
        (n, pixels), size = self._loads.shape, len(self.coordinates)
        self._precision, self._linear = np.empty((n * (n + 1) // 2, pixels)), np.empty((n, pixels))
        self._quadratic = np.empty((1, pixels))
        inputs = (self.coordinates, self._loads, self._covariances, self._endmembers)
        run_shared(
            kernels.likelihoods,
            block_count(pixels),
            *map(read_only, (*inputs, _sandwich(self._endmembers))),
            *(self._precision, self._linear, self._quadratic),
            cost=BLOCK * (size**3 / 6 + 20),
        )
        return self._precision, self._linear

    def distances(self, amounts: Sites) -> Distances:
        """This also moves each pixel's share of each covariance towards what `amounts` say."""
        second, size = amounts.second_moment(), len(self.coordinates)
        self._loads = 0.5 * (self._loads + np.maximum(row_sums(second), 0.0))
        linear = np.einsum("nt,nt->t", amounts.mean, self._linear)
        inside = self._quadratic[0] - 2.0 * linear + inner(self._precision, second)
        spare = len(self._noise) - size
        counted = min(OUTSIDE, spare)
        outside = self._outside * (counted / max(spare, 1))
        return Distances(np.maximum(inside, 0.0) + outside, size + counted)


def _nearest_orthonormal(rows: Array) -> Array:
    left, _, right = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(left @ right)


def _sandwich(coordinates: Array) -> Array:
    """The matrix that takes a packed K to the packed R K R^T."""
    size = coordinates.shape[1]
    terms = np.einsum("ia,jb->abij", coordinates, coordinates)
    terms = terms + terms.transpose(1, 0, 2, 3)
    terms[range(size), range(size)] /= 2.0
    return pack(pack(terms).transpose(1, 2, 0))
