"""What the second moment of the spectra says: the noise, and the directions that stand above it."""

from dataclasses import dataclass

import numpy as np

from turbograph.parameters import Array
from turbograph.subgraphs.bilinear_ep import LEAST_NOISE

_MARGIN = 1.15
"""Over the largest eigenvalue that noise alone gives, since the noise is itself estimated."""


@dataclass(frozen=True)
class Subspace:
    noise_variance: Array
    """(bands,)."""
    axes: Array
    """(rank, bands): the directions above the noise, strongest first, each at its RMS size."""
    strengths: Array
    """(bands,): the eigenvalues of the second moment in units of the noise, falling."""
    edge: float
    """The strength above which a direction is not noise."""

    @property
    def rank(self) -> int:
        return len(self.axes)

    def axes_beside(self, endmembers: Array, most: int) -> Array:
        """The strongest directions that as many endmembers as these leave over."""
        deviation = np.sqrt(self.noise_variance)
        span, white = np.linalg.qr((endmembers / deviation).T)[0], self.axes / deviation
        count = int(np.clip(self.rank - len(endmembers), 0, most))
        rest = np.linalg.svd(white - white @ span @ span.T, full_matrices=False)[2]
        return np.asarray(rest[:count] * deviation)

    def share_beyond(self, n: int) -> float:
        """The part of the signal's energy that lies outside its n strongest directions."""
        energies = np.linalg.svd(self.axes, compute_uv=False) ** 2
        return float(energies[n:].sum() / max(energies.sum(), 1e-300))


def find_subspace(spectra: Array, most: int, weights: Array | None = None) -> Subspace:
    """Factor analysis with up to `most` factors. Further directions count as noise."""
    weighted = spectra if weights is None else spectra * np.sqrt(weights / weights.mean())[:, None]
    pixels, bands = weighted.shape
    moment = weighted.T @ weighted / pixels
    least = LEAST_NOISE * np.trace(moment) / bands
    edge = _MARGIN * (1.0 + np.sqrt(bands / pixels)) ** 2
    most = min(most, bands - 1, pixels - 1)
    noise = _first_noise(moment, pixels, most, least)
    for _ in range(3):
        strengths, axes = _whitened_axes(moment, noise)
        factors = min(most, int(np.sum(strengths > edge)))
        rest = axes[factors:] ** 2
        ratio = (strengths[factors:] @ rest) / np.maximum(rest.sum(axis=0), 1e-12)
        if bands < 3 * factors or pixels < 2 * bands:
            # Too few numbers are left to tell the noise of one band from another's.
            ratio = np.full(bands, strengths[factors:].mean())
        noise = np.maximum(noise * ratio * pixels / (pixels - factors), least)
    strengths, axes = _whitened_axes(moment, noise)
    rank = int(np.sum(strengths > edge))
    sized = np.sqrt(strengths[:rank, None] - 1.0) * axes[:rank] * np.sqrt(noise)
    return Subspace(noise, sized, strengths, edge)


def _first_noise(moment: Array, pixels: int, most: int, least: float) -> Array:
    """What the other bands cannot predict of each, where there are the numbers to find that."""
    bands = len(moment)
    if pixels >= 2 * bands and bands >= 2 * most:
        unpredicted = 1.0 / np.diag(np.linalg.inv(moment + least * np.eye(bands)))
        return np.asarray(np.maximum(unpredicted * pixels / (pixels - bands), least))
    tail = np.linalg.eigvalsh(moment)[: bands - most]
    return np.full(bands, max(tail.mean() * pixels / (pixels - most), least))


def _whitened_axes(moment: Array, noise: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(moment / np.sqrt(np.outer(noise, noise)))
    return np.maximum(values[::-1], 0.0), vectors.T[::-1]


def inlier_weights(spectra: Array, endmembers: Array) -> Array:
    """1 for most pixels, falling fast for those far from the span of the endmembers."""
    energy = np.einsum("tm,tm->t", spectra, spectra)
    inside = spectra @ np.linalg.qr(endmembers.T)[0]
    outside = np.maximum(
        energy - np.einsum("tn,tn->t", inside, inside), LEAST_NOISE * energy.mean()
    )
    return np.asarray(np.minimum(1.0, 3.0 * np.quantile(outside, 0.9) / outside) ** 2)
