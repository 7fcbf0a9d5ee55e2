"""What the second moment of the spectra says: the noise, and the directions that stand above it."""

from dataclasses import dataclass

import numpy as np

from hsi_models.geometry.axes import principal_axes
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.bilinear_ep import LEAST_NOISE

_MARGIN = 1.15
"""Over the largest eigenvalue that noise alone gives, since the noise is itself estimated."""
_LONGEST_LAG = 24
_LEAST_GAIN = 1.3
"""Below this, a peak in the noise's power spectrum may be chance."""


@dataclass(frozen=True)
class Subspace:
    noise_variance: Array
    """(bands,). Where bands share their noise, it is that of white noise which is as harmful."""
    axes: Array
    """The directions above the noise, or as many as were asked for, each at its RMS size."""
    rank: int
    """How many directions stand above the noise."""


def find_subspace(
    spectra: Array,
    most: int,
    weights: Array | None = None,
    *,
    least_rank: int = 0,
    noise_variance: Array | None = None,
) -> Subspace:
    """Factor analysis with up to `most` factors. Further directions count as noise."""
    pixels, bands = spectra.shape
    if weights is not None:
        weights = weights / weights.mean()
        spectra = spectra * np.sqrt(weights)[:, None]
    # Unequal weights leave the moment as uncertain as fewer pixels would.
    worth = pixels if weights is None else pixels / np.mean(weights**2)
    edge = noise_edge(bands, worth)
    most = max(min(most, bands - 1, int(worth) - 1), 0)
    if noise_variance is not None:
        noise = noise_variance
        strengths, axes = principal_axes(spectra / np.sqrt(noise * pixels))
    elif worth < 2 * bands:
        # Too few numbers are left to tell the noise of one band from another's.
        strengths, axes = principal_axes(spectra / np.sqrt(pixels))
        level = _common_noise(strengths, bands, worth, most, edge)
        noise, strengths = np.full(bands, level), strengths / level
    else:
        moment = spectra.T @ spectra / pixels
        noise = _band_noise(moment, worth, most, edge)
        strengths, axes = _whitened_axes(moment, noise)
    if noise_variance is None:
        signal = min(most, len(strengths) // 3)
        if (gain := _correlation_gain(strengths[signal:], axes[signal:])) > _LEAST_GAIN:
            edge = noise_edge(bands / gain, worth)
            level = gain * _common_noise(strengths, bands, worth, most, gain * edge)
            noise, strengths = level * noise, strengths / level
    rank = int(np.sum(strengths > edge))
    kept = max(rank, least_rank)
    sizes = np.sqrt(np.maximum(strengths[:kept, None] - 1.0, 1e-3))
    return Subspace(noise, sizes * axes[:kept] * np.sqrt(noise), rank)


def noise_edge(bands: float, pixels: float) -> float:
    """The largest eigenvalue that white noise of unit variance gives: Marchenko and Pastur's."""
    return float(_MARGIN * (1.0 + np.sqrt(bands / pixels)) ** 2)


def _correlation_gain(strengths: Array, axes: Array) -> float:
    """The peak of the residual's power spectrum along the bands, over its mean.

    Smoothing or differencing leaves noise with this much more power in some directions, and with
    as many times fewer independent bands. It is 1 for white noise.
    """
    bands = axes.shape[1]
    lags = np.arange(min(_LONGEST_LAG, bands // 8) + 1)
    power = strengths @ np.abs(np.fft.rfft(axes, 2 * bands)) ** 2
    if len(lags) < 3 or not power.any():
        return 1.0
    covariance = np.fft.irfft(power)[lags] * np.cos(0.5 * np.pi * lags / len(lags)) ** 2
    return float(2.0 * np.fft.rfft(covariance / covariance[0], 256).real.max() - 1.0)


def _common_noise(strengths: Array, bands: int, pixels: float, most: int, edge: float) -> float:
    """One variance for all bands: the mean of the eigenvalues that do not stand above it."""
    least, factors = LEAST_NOISE * strengths.sum() / bands, most
    for _ in range(4):
        tail = strengths[factors:].sum() / (bands - factors)
        noise = max(float(tail * pixels / (pixels - factors)), least)
        factors = min(most, int(np.sum(strengths > edge * noise)))
    return noise


def _band_noise(moment: Array, pixels: float, most: int, edge: float) -> Array:
    bands = len(moment)
    least = LEAST_NOISE * np.trace(moment) / bands
    noise = _first_noise(moment, pixels, most, least)
    for _ in range(3):
        strengths, axes = _whitened_axes(moment, noise)
        factors = min(most, int(np.sum(strengths > edge)))
        rest = axes[factors:] ** 2
        ratio = (strengths[factors:] @ rest) / np.maximum(rest.sum(axis=0), 1e-12)
        if bands < 3 * factors:
            ratio = np.full(bands, strengths[factors:].mean())
        noise = np.maximum(noise * ratio * pixels / (pixels - factors), least)
    return noise


def _first_noise(moment: Array, pixels: float, most: int, least: float) -> Array:
    """What the other bands cannot predict of each, where there are the numbers to find that."""
    bands = len(moment)
    if bands >= 2 * most:
        unpredicted = 1.0 / np.diag(np.linalg.inv(moment + least * np.eye(bands)))
        return np.asarray(np.maximum(unpredicted * pixels / (pixels - bands), least))
    tail = np.linalg.eigvalsh(moment)[: bands - most]
    return np.full(bands, max(tail.mean() * pixels / (pixels - most), least))


def _whitened_axes(moment: Array, noise: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(moment / np.sqrt(np.outer(noise, noise)))
    return np.maximum(values[::-1], 0.0), vectors.T[::-1]
