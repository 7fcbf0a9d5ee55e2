"""Decide from a sample which bands and pixels of a scene hold measurements."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError
from hsi_models.scenes.cube import Cube, Floats
from hsi_models.scenes.fills import FillRule, find_fills
from hsi_models.scenes.repeats import copies, find_repeats
from hsi_models.scenes.scene import Scene
from hsi_models.scenes.spacing import local_spacing

Flags = NDArray[np.bool_]

_SAMPLE_VALUES = 1 << 22
_PATCHES = 64
_DECODED_VALUES = 1 << 27
_ENOUGH_PIXELS = 256


@dataclass(frozen=True, eq=False, kw_only=True)
class Screening:
    """The usable bands of a scene, and the rule that tells its measurements from filler."""

    bands: NDArray[np.intp]
    """Indices of the usable bands, in order of wavelength."""
    positions: Floats
    """Where each lies along the spectrum: neighbours 1 apart, k + 1 across k removed bands."""
    fill_values: tuple[float, ...]
    """Undeclared fill values, as the file stores them."""
    notes: tuple[str, ...]
    rule: FillRule
    gain: Floats
    offset: Floats
    """With `gain`, for each usable band: the rule applies to values as they were stored."""
    fill_spectra: Floats
    """(spectra, usable bands), as `Scene.read` gives them: a pixel equal to one is no-data."""

    def clean(self, block: Floats) -> tuple[Floats, Flags]:
        """Return the usable bands of a block from `Scene.read`, and which pixels are valid.

        Missing entries, and the whole of an invalid pixel, are NaN. `block` is never changed,
        and is itself returned when there is nothing to take out.
        """
        every_band = np.array_equal(self.bands, np.arange(block.shape[-1]))
        values = block if every_band else np.take(block, self.bands, axis=-1)
        pixels = values.reshape(-1, len(self.bands))
        valid = np.ones(len(pixels), bool)
        filled = copies(pixels, self.fill_spectra)
        suspects = self._suspects(pixels, filled)
        if suspects.size:
            doubtful = pixels[suspects]
            missing = self.rule.missing(self._as_stored(doubtful))
            invalid = 2 * np.count_nonzero(missing, axis=1) > len(self.bands)
            invalid[np.searchsorted(suspects, filled)] = True
            valid[suspects[invalid]] = False
            missing[invalid] = True
            if (missing & ~np.isnan(doubtful)).any():
                doubtful[missing] = np.nan
                pixels = pixels.copy() if every_band else pixels
                pixels[suspects] = doubtful
                values = pixels.reshape(values.shape)
        return values, valid.reshape(values.shape[:-1])

    def _suspects(self, pixels: Floats, filled: NDArray[np.intp]) -> NDArray[np.intp]:
        """Find cheaply a superset of the pixels that are `filled`, or have anything missing."""
        # A pixel that is flat agrees in any two bands.
        probes = [0, len(self.bands) // 2]
        probed = self.rule.missing(self._as_stored(pixels[:, probes], probes))
        suspect = probed[:, 0] | probed[:, 1]
        suspect[filled] = True
        limits = np.outer((self.rule.floor, self.rule.ceiling), self.gain) + self.offset
        low, high = limits.min(axis=0).max(), limits.max(axis=0).min()
        step = max(1, (1 << 16) // len(self.bands))  # the second pass finds the run in cache
        for start in range(0, len(pixels), step):
            run = pixels[start : start + step]
            if not (low < run.min() and run.max() < high):
                inside = (low < run.min(axis=1)) & (run.max(axis=1) < high)
                suspect[start : start + step] |= ~inside
        return np.flatnonzero(suspect)

    def _as_stored(self, pixels: Floats, bands: list[int] | slice = slice(None)) -> Floats:
        if not self.offset.any() and (self.gain == 1).all():
            return pixels
        with np.errstate(over="ignore"):
            return (pixels - self.offset[bands]) / self.gain[bands]


def screen(scene: Scene, *, bands: NDArray[np.intp] | None = None) -> Screening:
    """Find the usable bands and the fill values of a scene. Refuse one with nothing to unmix.

    With `bands`, those are used in that order, even if they are constant, as in a single pixel.
    """
    cube, n_bands = scene.data, scene.shape[2]
    gain = (np.ones(n_bands) if cube.gain is None else cube.gain).astype(cube.dtype)
    offset = (np.zeros(n_bands) if cube.offset is None else cube.offset).astype(cube.dtype)
    if not scene.good_bands.any():
        raise InputError("every band is dropped or marked bad; keep at least two")
    offered = np.flatnonzero(scene.good_bands & (gain != 0))

    stored = _sample(replace(cube, gain=None, offset=None), offered)
    rule, fills = find_fills(stored)
    missing = rule.missing(stored)
    repeats = find_repeats(stored, missing)
    if len(repeats):
        stored = np.delete(stored, copies(stored, repeats), axis=0)
        rule, fills = find_fills(stored)
        missing = rule.missing(stored)
    sample = np.where(missing, np.nan, stored)[~missing.all(axis=1)] if missing.any() else stored
    if sample.size == 0:
        raise InputError(
            "the scene is empty: every pixel is no-data, masked, zero or one constant; "
            "check the file, the window and the mask"
        )
    positions = _positions(scene)
    left_out: list[str] = []
    if bands is None:
        usable, left_out = _usable(scene, sample, offered)
        if not usable.all():
            # A dead band has its own value in the border too, which hides that the border is flat.
            rule, more_fills = find_fills(stored[:, usable])
            fills = tuple(sorted({*fills, *more_fills}))
        bands = offered[usable][np.argsort(positions[offered[usable]])]
    elif (bad := np.setdiff1d(bands, offered)).size:
        raise InputError(
            f"bands {band_ranges(bad)} are needed, but are dropped or marked bad in this scene; "
            "unmix the first scene again without them"
        )
    notes = [f"The undeclared fill value {value:g} is treated as no-data." for value in fills]
    notes += [
        f"Pixels that repeat one spectrum exactly (from {np.nanmin(spectrum):g} to "
        f"{np.nanmax(spectrum):g}, as stored) are treated as no-data."
        for spectrum in repeats
    ]
    wild = stored[(np.abs(stored) >= rule.ceiling) & np.isfinite(stored)]
    if not np.isin(wild, fills).all():
        notes.append("Values over 100 times the scene's usual peak are treated as no-data.")
    return Screening(
        bands=bands,
        positions=positions[bands] - positions[bands[0]],
        fill_values=fills,
        notes=(*notes, *left_out),
        rule=rule,
        gain=gain[bands],
        offset=offset[bands],
        fill_spectra=repeats[:, np.searchsorted(offered, bands)] * gain[bands] + offset[bands],
    )


def _usable(scene: Scene, sample: Floats, offered: NDArray[np.intp]) -> tuple[Flags, list[str]]:
    """Flag the offered bands that say something, and give a note on each kind that does not."""
    sparse = _mostly_missing(sample)
    varies = np.fmax.reduce(sample, axis=0) > np.fmin.reduce(sample, axis=0)
    bands = offered[varies & ~sparse]
    if bands.size == 0:
        raise InputError(
            "the scene is constant: no band differs from pixel to pixel, "
            "so there is nothing to unmix; check the file, the window and the mask"
        )
    constant = np.setdiff1d(np.flatnonzero(scene.good_bands), [*bands, *offered[sparse]])
    kinds = {"mostly missing": offered[sparse], "dead or constant": constant}
    notes = [
        f"Bands left out as {why}: {band_ranges(out)}." for why, out in kinds.items() if out.size
    ]
    return varies & ~sparse, notes


def band_ranges(indices: NDArray[np.intp]) -> str:
    """Write ascending band indices as `--drop-bands` takes them, counting from 1: '1-3, 7'."""
    runs = np.split(indices + 1, np.flatnonzero(np.diff(indices) != 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _mostly_missing(sample: Floats) -> Flags:
    """Flag the bands that are present in under half as many pixels as the fullest band."""
    present = np.count_nonzero(~np.isnan(sample), axis=0)
    sparse: Flags = 2 * present < present.max()
    return sparse


def _sample(cube: Cube, bands: NDArray[np.intp]) -> Floats:
    """Return a bounded number of pixels, (pixels, bands), from all over the cube."""
    rows, cols, n_bands = cube.shape
    budget = max(16 * _PATCHES, _SAMPLE_VALUES // n_bands)

    def read(window: tuple[slice, slice]) -> Floats:
        return cube.read(*window).reshape(-1, n_bands).take(bands, axis=1)

    if rows * cols <= budget:
        return read((slice(None), slice(None)))
    # Each patch costs at least one block of the file, and a GeoTIFF's tiles can be huge.
    count = min(_PATCHES, max(12, _DECODED_VALUES // (cube.store.block_pixels * n_bands)))
    sample = np.concatenate([read(patch) for patch in _patches(rows, cols, count, budget // count)])
    if len(_distinct(sample)) >= _ENOUGH_PIXELS:
        return sample
    # The patches met little but filler, as under a small mask. Only a full pass can tell.
    height, found = max(1, budget // cols), sample
    for top in range(0, rows, height):
        found = _distinct(np.concatenate([found, read((slice(top, top + height), slice(None)))]))
        if len(found) >= 4 * _ENOUGH_PIXELS:
            break
    # Some of the filler is kept, since it is known by being repeated.
    return np.concatenate([found, sample[:: max(1, len(sample) // _ENOUGH_PIXELS)]])


def _patches(rows: int, cols: int, count: int, area: int) -> Iterator[tuple[slice, slice]]:
    """Spread patches on a golden-ratio lattice, so that no two share their rows or columns."""
    height = min(rows, max(1, area // min(cols, 64)))
    width = min(cols, area // height)
    for k in range(count):
        top = round(k / (count - 1) * (rows - height))
        left = round(k * (5**0.5 - 1) / 2 % 1 * (cols - width))
        yield slice(top, top + height), slice(left, left + width)


def _distinct(pixels: Floats) -> Floats:
    """Keep one of each spectrum, told apart by a weighted sum."""
    weights = np.sqrt(np.arange(2, pixels.shape[1] + 2))
    with np.errstate(over="ignore", invalid="ignore"):
        keys = np.where(np.isnan(pixels), 0, pixels) @ weights
    return pixels[np.unique(keys, return_index=True)[1]]


def _positions(scene: Scene) -> Floats:
    """Place every band, usable or not, along the spectrum in units of the local spacing."""
    n_bands = scene.shape[2]
    places: Floats | NDArray[np.int64] | None = scene.wavelengths
    if places is None:
        places = scene.axis.values if scene.axis else scene.band_numbers
    if places is None or n_bands == 1:
        return np.arange(n_bands, dtype=float)
    order = np.argsort(places, kind="stable")
    steps = np.diff(places[order]).astype(float)
    if scene.axis is not None:
        spacing = local_spacing(steps)
        steps = np.divide(steps, spacing, out=np.ones_like(steps), where=spacing > 0)
    positions = np.zeros(n_bands)
    # Where two detectors overlap, bands lie closer than usual but are no more alike.
    positions[order[1:]] = np.cumsum(np.maximum(steps, 1))
    return positions
