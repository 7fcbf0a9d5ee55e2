"""Recognise fill values that no header declares, by how they stand apart from the data.

Every test compares the data with itself, so none depends on its units.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hsi_models.scenes.cube import Floats

_MAX_FILLS = 8
_ENDS = 64  # distinct values kept from each end: far more than there can be fills
_FAR = 100.0  # no measurement is this many times larger than all the others
_ROUNDING = 1e-6  # what applying a gain in float32, and undoing it, can change


@dataclass(frozen=True)
class FillRule:
    """Which stored values are not measurements. It also catches fills that the sample missed."""

    floor: float
    ceiling: float
    """With `floor`: values beyond these are missing."""
    flat_ceiling: float
    """A pixel with one value in all bands is missing, unless that is between zero and this."""

    def missing(self, pixels: Floats) -> NDArray[np.bool_]:
        """Flag the entries of (pixels, bands) that are NaN or filler."""
        with np.errstate(over="ignore"):
            missing = ~((pixels > self.floor) & (pixels < self.ceiling))
            level = _flat_level(np.where(missing, np.nan, pixels) if missing.any() else pixels)
            missing[(level <= 0) | (level >= self.flat_ceiling)] = True
        return missing


def find_fills(sample: Floats) -> tuple[FillRule, tuple[float, ...]]:
    """Learn the rule from a (pixels, bands) sample, and list the fill values met in it."""
    level = _flat_level(sample)
    shaped = sample[np.isnan(level) & ~np.isnan(sample).all(axis=1)]
    if shaped.size == 0:  # flat spectra are all that there is, so they are the data
        shaped = sample[level > 0]
    values = _outer_values(shaped)
    if values.size == 0:
        return FillRule(-np.inf, np.inf, np.inf), ()

    fills: list[float] = []
    while len(fills) < _MAX_FILLS and len(values) > 2:
        if _is_high_fill(values, shaped):
            fills.append(float(values[-1]))
            values = values[:-1]
        elif _is_low_fill(values, shaped):
            fills.append(float(values[0]))
            values = values[1:]
        else:
            break
    low, high = float(values[0]), float(values[-1])
    size = max(high, -low)
    # A few corrupt pixels would otherwise set the scale, and swamp every sum of squares.
    peaks = np.fmax.reduce(np.abs(shaped), axis=1)
    far = _FAR * min(size, float(np.nanquantile(peaks, 0.99)) or size)
    inside = 1 - 100 * _ROUNDING
    rule = FillRule(
        floor=max([min(-size / 2, 4 * low), -far, *(inside * fill for fill in fills if fill < 0)]),
        ceiling=min([far, *(inside * fill for fill in fills if fill > 0)]),
        # Noise leaves no spectrum flat, but without noise a flat material is possible.
        flat_ceiling=inside * size if _is_noisy(shaped, low, high) else 10 * size,
    )
    levels, counts = np.unique(
        level[(level < 0) | (level >= rule.flat_ceiling)], return_counts=True
    )
    fills += levels[np.argsort(-counts)[:_MAX_FILLS]].tolist()
    return rule, tuple(sorted(set(fills)))


def _outer_values(sample: Floats) -> Floats:
    """Return the distinct values in order. To save sorting, a long list lacks its middle."""
    some = np.unique(sample[:: max(1, len(sample) // 64)])
    some = some[~np.isnan(some)]
    if len(some) > 2 * _ENDS:
        sample = sample[(sample <= some[_ENDS]) | (sample >= some[-_ENDS])]
    values = np.unique(sample)
    return values[~np.isnan(values)].astype(float)


def _flat_level(pixels: Floats) -> Floats:
    """Return the one value of each pixel that has only one, and NaN for the others."""
    if pixels.shape[1] == 0:
        return np.full(len(pixels), np.nan)
    across = (
        np.asfortranarray(pixels) if pixels.shape[1] < 8 else pixels
    )  # short rows reduce slowly
    low, high = np.fmin.reduce(across, axis=1), np.fmax.reduce(across, axis=1)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(high - low <= _ROUNDING * np.abs(high), high, np.nan)


def _is_high_fill(values: Floats, sample: Floats) -> bool:
    """Whether the last of the ascending distinct values towers over the rest."""
    top, rest = values[-1], values[-2]
    if not 0 < rest < top / 3:
        return False
    return bool(top / _FAR > rest or _recurs(top, values, sample))


def _is_low_fill(values: Floats, sample: Floats) -> bool:
    """Whether the first of the ascending distinct values is far more negative than noise."""
    bottom, rest, size = values[0], min(values[1], 0), abs(values[-1])
    if not (bottom / 3 < rest and rest - bottom > size / 20):
        return False
    return bool(rest - bottom > size / 2 or _recurs(bottom, values, sample))


def _recurs(value: float, values: Floats, sample: Floats) -> bool:
    """One odd band may be a spectral line, but varied data does not repeat it in several."""
    return bool(len(values) > 100 and (sample == value).any(axis=0).sum() > 1)


def _is_noisy(sample: Floats, low: float, high: float) -> bool:
    """Whether the pixels span every direction, which mixtures without noise do not."""
    bands = np.flatnonzero(np.fmax.reduce(sample, axis=0) > np.fmin.reduce(sample, axis=0))
    pixels = sample[:: max(1, len(sample) // 512), bands[:: max(1, len(bands) // 32)]]
    pixels = pixels[((pixels >= low) & (pixels <= high)).all(axis=1)]
    if not 8 <= pixels.shape[1] < len(pixels):
        return False
    strengths = np.linalg.svd(pixels.astype(float), compute_uv=False)
    return bool(strengths[-1] > _ROUNDING * strengths[0])
