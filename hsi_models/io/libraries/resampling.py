"""Bring spectra from their own wavelengths to others."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hsi_models.scenes.cube import Floats
from hsi_models.scenes.spacing import local_spacing

SAME = 1e-6  # wavelengths this close, relatively, are one band
_GAP = 3.5  # a step of this many spacings is a stretch that the library does not cover
_REACH = 1.5  # a band responds this many widths to either side


class _Curves:
    """Spectra as functions of wavelength, NaN beyond their ends and in their gaps."""

    def __init__(self, wavelengths: Floats, spectra: Floats) -> None:
        self.samples, first = np.unique(wavelengths, return_index=True)
        self.spectra = np.asarray(spectra, dtype=float)[:, first]
        self.steps = np.diff(self.samples)
        self.spacing = local_spacing(self.steps) if self.steps.size else self.steps

    def __call__(self, points: Floats) -> Floats:
        if not self.steps.size:
            return np.where(np.isclose(points, self.samples[0], SAME), self.spectra, np.nan)
        left = self._interval(points)
        share = (points - self.samples[left]) / self.steps[left]
        values = (1 - share) * self.spectra[:, left] + share * self.spectra[:, left + 1]
        values[:, np.isinf(self.spacing_at(points))] = np.nan
        nearest = left + (share > 0.5)
        on_sample = np.isclose(points, self.samples[nearest], SAME)
        return np.where(on_sample, self.spectra[:, nearest], values)

    def spacing_at(self, points: Floats) -> Floats:
        """Infinite where there are no samples."""
        if not self.steps.size:
            return np.full(len(points), np.inf)
        left = self._interval(points)
        inside = (self.samples[0] <= points) & (points <= self.samples[-1])
        in_gap = (self.steps[left] > _GAP * self.spacing[left]) & (points < self.samples[left + 1])
        return np.where(inside & ~in_gap, self.spacing[left], np.inf)

    def _interval(self, points: Floats) -> NDArray[np.intp]:
        return np.clip(np.searchsorted(self.samples, points) - 1, 0, len(self.steps) - 1)


def interpolate_onto(wavelengths: Floats, spectra: Floats, points: Floats) -> Floats:
    return _Curves(wavelengths, spectra)(points)


def resample(wavelengths: Floats, spectra: Floats, centres: Floats, fwhm: Floats | None) -> Floats:
    """Average over Gaussian bands where the samples are fine enough, and else interpolate."""
    curves = _Curves(wavelengths, spectra)
    total, spacing = curves(centres), curves.spacing_at(centres)
    distinct = np.unique(centres)
    widths = np.zeros(len(centres))
    if len(distinct) > 1:
        widths = np.interp(centres, distinct[1:], local_spacing(np.diff(distinct)))
    # Samples at the scene's own centres have been through its bands already.
    is_own = wavelengths.shape == centres.shape and (abs(wavelengths - centres) < widths / 20).all()
    if fwhm is not None and not is_own:
        widths = np.where(fwhm > 0, fwhm, widths)
    widths[widths < 2 * spacing] = 0
    if not widths.any():
        return total
    weight = np.ones_like(total)
    count = int(np.clip(np.ceil(_REACH * (widths / spacing).max()), 15, 150))
    # Both sides of the centre count or neither, so that the library's edges add no bias.
    for distance in np.linspace(0, _REACH, count + 1)[1:]:
        pair = curves(centres - distance * widths) + curves(centres + distance * widths)
        response = 0.5 ** (2 * distance) ** 2
        total += response * np.nan_to_num(pair)
        weight += 2 * response * ~np.isnan(pair)
    return total / weight


def common_samples(axes: Sequence[Floats]) -> Floats:
    """Wavelengths that cover all the axes, taken in each stretch from one of the finest there.

    Their union would have steps so uneven that the longer ones would pass for gaps.
    """
    samples = np.unique(axes[0])
    for axis in {axis.tobytes(): np.unique(axis) for axis in axes[1:]}.values():
        old, new = (_Curves(each, np.empty((0, len(each)))).spacing_at for each in (samples, axis))
        finer, outdone = (new(each) < 0.8 * old(each) for each in (axis, samples))
        samples = np.union1d(samples[~outdone], axis[finer | np.isinf(old(axis))])
    return samples


def blanked_samples(spectra: Floats) -> NDArray[np.bool_]:
    """Where several spectra are all exactly zero, which is how water bands are often struck out."""
    blanked: NDArray[np.bool_] = (spectra == 0).all(axis=0) & (len(spectra) > 1)
    return blanked
