"""Find no-data that is a whole spectrum, as a fill becomes once each band is scaled."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from hsi_models.scenes.cube import Floats

_MOST = 8  # more repeated spectra than this are a generated or classified scene
_FEW_COPIES = 3
_ENOUGH_PIXELS = 64
_QUIETEST = 3e-5  # below any sensor, and above what mixtures that are not linear leave


def find_repeats(sample: Floats, missing: NDArray[np.bool_]) -> Floats:
    """Return the spectra that (pixels, bands) repeats exactly, and that cannot be measurements.

    That is one whose values are all negative among positive data, or, since noise lets no pixel
    equal another, one that is far more frequent than the rest of a noisy scene.
    """
    absent = np.count_nonzero(missing, axis=1)
    rows = np.flatnonzero(2 * absent < absent.min() + sample.shape[1])
    weights = np.random.default_rng(0).integers(2**63, size=sample.shape[1], dtype=np.uint64) | 1
    bits = np.ascontiguousarray(sample).view(f"u{sample.itemsize}")
    # Folded, or the zeros that end a whole number would push most of its bits out of the sum.
    keys = np.einsum("pb,b->p", bits ^ (bits >> 4 * sample.itemsize), weights)[rows]
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    distinct = rows[first]
    if len(distinct) < 2 or counts.max() < _FEW_COPIES:
        return sample[:0]

    # Resampling repeats every pixel a few times.
    frequent = counts >= np.median(counts) * np.clip(len(rows) / 20, 12, 32)
    if not 0 < frequent.sum() <= _MOST or not _has_noise(sample, missing, distinct[~frequent]):
        frequent[:] = False
    with np.errstate(invalid="ignore"):
        peaks, troughs = (f.reduce(sample, axis=1)[distinct] for f in (np.fmax, np.fmin))
    negative = (counts >= _FEW_COPIES) & (peaks <= 0)
    if 0 < negative.sum() <= _MOST and not negative.all():
        frequent |= negative & (np.median(troughs[~negative] + peaks[~negative] / 4) > 0)
    spectra: Floats = sample[distinct[frequent]]
    return spectra


def copies(pixels: Floats, spectra: Floats) -> NDArray[np.intp]:
    """Return the indices of the pixels that equal one of the spectra."""
    found = [np.empty(0, np.intp)]
    for spectrum in spectra:
        known = np.flatnonzero(~np.isnan(spectrum))
        if known.size:
            probe = known[len(known) // 2]
            likely = np.flatnonzero(pixels[:, probe] == spectrum[probe])
            found.append(likely[(pixels[np.ix_(likely, known)] == spectrum[known]).all(axis=1)])
    return np.concatenate(found)


def _has_noise(sample: Floats, missing: NDArray[np.bool_], rows: NDArray[np.intp]) -> bool:
    """Whether these pixels spread in every direction, and by more than rounding would make them."""
    rows = np.sort(rows)[:: max(1, len(rows) // 512)]
    if len(rows) < _ENOUGH_PIXELS:
        return False
    pixels = np.where(missing[rows], np.nan, sample[rows]).astype(float)
    varies = np.fmax.reduce(pixels, axis=0) > np.fmin.reduce(pixels, axis=0)
    bands = np.flatnonzero(varies & (np.isnan(pixels).mean(axis=0) < 0.1))
    count = min(len(bands), 32)
    if count < 8:  # materials alone may span so few bands
        return False
    pixels = pixels[:, bands[np.linspace(0, len(bands) - 1, count, dtype=int)]]
    pixels = pixels[~np.isnan(pixels).any(axis=1)]
    if len(pixels) < 1.5 * count:
        return False
    strengths = np.linalg.svd(pixels, compute_uv=False)
    # The step between the values that can be stored shows among the larger ones.
    gaps = np.diff(np.sort(np.abs(pixels), axis=0)[len(pixels) // 2 :], axis=0)
    steps = np.where(gaps > 0, gaps, np.inf).min(axis=0)
    noise = strengths[-1] / np.sqrt(len(pixels))
    return bool(strengths[-1] > _QUIETEST * strengths[0] and noise > np.median(steps) / 2)
