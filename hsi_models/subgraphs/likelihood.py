"""Each pixel's Gaussian likelihood, whose covariance depends on what is in it."""

from typing import NamedTuple

import numpy as np

from hsi_models.subgraphs import kernels
from hsi_models.subgraphs.variability import Frame, make_frame
from turbograph.compiled import BLOCK, block_count, read_only, run_shared
from turbograph.parameters import Array
from turbograph.subgraphs.solving.sites import Sites, diagonal, pack, unpack

_GROUPS = 8
"""Sums are kept apart for this many groups of pixels, whatever the number of threads."""
_OUTSIDE = 4.0
"""All that lies outside the frame counts as this many dimensions of a pixel's distance. Counted
in full, it would make the distance a measure of the sensor's noise alone."""


class PixelSums(NamedTuple):
    """All that the endmembers and their variability learn from the pixels."""

    gradient: Array
    """Of the evidence, by the endmembers' white coordinates."""
    shrinking: Array
    """The part of the gradient, negated, that favours a small simplex."""
    complete: Array
    missing: Array
    """The information about those coordinates, as `NewtonSteps` takes it."""
    expected: Array
    seen: Array
    """For each material, as `variability.update` takes them."""


class PixelLikelihood:
    """Call `project` and then `given`; `distance` and `sums` refer to the last of each."""

    frame: Frame
    coordinates: Array
    """(size, pixels), white."""
    endmembers: Array
    """(materials, size), white."""

    def __init__(self, observations: Array) -> None:
        self._observations = observations
        self._inverses = np.empty((0, 0, 0))
        self.forget()

    def forget(self) -> None:
        """The observations have changed."""
        self._noise = self._spectra = np.empty(0)

    def project(self, endmembers: Array, axes: Array, noise_variance: Array) -> None:
        """Each pass over the spectra is made only if what it depends on has changed."""
        spectra = self._observations
        if not np.array_equal(noise_variance, self._noise):
            self._noise, self._spectra = noise_variance, np.empty(0)
            self._energy = np.empty(spectra.shape[1])
            kernels.energies(read_only(spectra.T), read_only(1.0 / noise_variance), self._energy)
        if not np.array_equal(endmembers, self._spectra):
            self._spectra = endmembers
            self.frame = make_frame(endmembers, axes.reshape(-1, len(spectra)), noise_variance)
            self.coordinates = read_only(self.frame.into @ spectra)
            self.endmembers = read_only(endmembers @ self.frame.into.T)
            self._inside = np.einsum("dt,dt->t", self.coordinates, self.coordinates)

    def given(self, covariances: Array, loads: Array) -> tuple[Array, Array]:
        """The packed precision and the linear term of each pixel's amounts."""
        (n, pixels), size = loads.shape, len(self.coordinates)
        white = self.frame.whitener.T @ covariances @ self.frame.whitener
        shape = (block_count(pixels), size * (size + 1) // 2, BLOCK)
        self._inverses = self._inverses if self._inverses.shape == shape else np.empty(shape)
        self._precision, self._linear = np.empty((n * (n + 1) // 2, pixels)), np.empty((n, pixels))
        self._quadratic = np.empty((1, pixels))
        inputs = (self.coordinates, loads, pack(white.transpose(1, 2, 0)), self.endmembers)
        run_shared(
            kernels.likelihoods,
            shape[0],
            *map(read_only, (*inputs, _sandwich(self.endmembers))),
            *(self._inverses, self._precision, self._linear, self._quadratic),
            cost=BLOCK * (size**3 / 6 + 20),
        )
        return self._precision, self._linear

    def distance(self, mean: Array, second: Array) -> tuple[Array, float]:
        """Each pixel's expected squared Mahalanobis distance, and its number of dimensions."""
        products = second * self._precision
        quadratic = 2.0 * products.sum(axis=0) - products[diagonal(len(mean))].sum(axis=0)
        inside = self._quadratic[0] - 2.0 * np.einsum("nt,nt->t", mean, self._linear) + quadratic
        size, spare = len(self.coordinates), len(self._observations) - len(self.coordinates)
        counted = min(_OUTSIDE, spare)
        outside = np.maximum(self._energy - self._inside, 0.0) * (counted / max(spare, 1))
        return np.maximum(inside, 0.0) + outside, size + counted

    def sums(self, amounts: Sites, loads: Array, weights: Array) -> PixelSums:
        (n, size), entries = self.endmembers.shape, self._inverses.shape[1]
        curvatures = np.zeros((_GROUPS, 2, len(amounts.covariance), entries))
        scatters, gradients = np.zeros((_GROUPS, 2, n, entries)), np.zeros((_GROUPS, 2, n, size))
        run_shared(
            kernels.learning_sums,
            _GROUPS,
            *(self.coordinates, self.endmembers, self._inverses),
            *map(read_only, (amounts.mean, amounts.covariance, loads, weights[None])),
            *(curvatures, scatters, gradients),
            cost=len(weights) * n * entries / _GROUPS,
        )
        complete, missing = (
            unpack(unpack(part).transpose(2, 0, 1)).transpose(2, 0, 3, 1)
            for part in curvatures.sum(axis=0)
        )
        whitener = self.frame.whitener
        expected, seen = (
            whitener @ unpack(part.T).transpose(2, 0, 1) @ whitener.T
            for part in scatters.sum(axis=0)
        )
        fitting, shrinking = gradients.sum(axis=0)
        return PixelSums(fitting - shrinking, shrinking, complete, missing, expected, seen)


def _sandwich(coordinates: Array) -> Array:
    """The matrix that takes a packed K to the packed R K R^T."""
    size = coordinates.shape[1]
    terms = np.einsum("ia,jb->abij", coordinates, coordinates)
    terms = terms + terms.transpose(1, 0, 2, 3)
    terms[range(size), range(size)] /= 2.0
    return pack(pack(terms).transpose(1, 2, 0))
