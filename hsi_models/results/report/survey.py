"""Reduce maps of any size to the thumbnails and statistics that a report shows."""

from dataclasses import dataclass
from math import ceil, sqrt
from typing import Any

import numpy as np

from hsi_models.results.blocks import grid_shape, row_blocks
from hsi_models.results.record import Map, Record

POOR_FIT = 2.0
"""A pixel fits poorly if its misfit is above this."""

_THUMBNAIL_PIXELS = 360**2
_THUMBNAIL_SIDE = 1600
_PICTURE_BYTES = 3_200_000


@dataclass(frozen=True, kw_only=True)
class Survey:
    """Thumbnails are (rows, cols, layers). Statistics cover every pixel that has data."""

    step: int
    """Thumbnails show one pixel of each `step` x `step` cell."""
    abundances: Map
    abundance_std: Map
    presence: Map
    brightness: Map
    misfit: Map
    """The worst of each cell, so that a small anomaly stays visible."""
    valid_pixels: int
    poor_pixels: int
    mean_abundance: Map
    mean_std: Map
    majority: Map
    """For each material, the fraction of pixels of which it makes up more than half."""

    @property
    def order(self) -> list[int]:
        """The materials, from the most cover to the least."""
        return [int(material) for material in np.argsort(-self.mean_abundance, kind="stable")]


def survey_maps(result: Record) -> Survey:
    rows, cols = grid_shape(result.pixel_shape)
    # A pixel takes a byte in each of a material's three maps, and ten in the other four.
    pixels = min(_THUMBNAIL_PIXELS, _PICTURE_BYTES // (3 * len(result.names) + 10))
    if len(result.pixel_shape) == 1:
        step = ceil(rows / pixels)
    else:
        step = ceil(max(sqrt(rows * cols / pixels), max(rows, cols) / _THUMBNAIL_SIDE))
    abundances, valid, total, majority = _scan(result.abundances, cols, step)
    abundance_std, _, total_std, _ = _scan(result.abundance_std, cols, step)
    misfit, poor = _worst_misfit(result.misfit, cols, step)
    return Survey(
        step=step,
        abundances=abundances,
        abundance_std=abundance_std,
        presence=_thumbnail(result.presence, cols, step),
        brightness=_thumbnail(result.brightness, cols, step),
        misfit=misfit,
        valid_pixels=valid,
        poor_pixels=poor,
        mean_abundance=total / max(valid, 1),
        mean_std=total_std / max(valid, 1),
        majority=majority / max(valid, 1),
    )


def sightings(result: Record) -> list[str]:
    """For each material: whether it was seen nearly pure, and its purest pixel."""
    labels = ("row", "column") if len(result.pixel_shape) == 2 else ("pixel",)
    known, lines = result.options.get("known") or (), []
    for name, extrapolated, purity, pixel in zip(
        result.names, result.extrapolated, result.purity, result.purest_pixel, strict=True
    ):
        never_pure = "given, and never pure" if name in known else "extrapolated"
        place = ", ".join(f"{label} {index}" for label, index in zip(labels, pixel, strict=True))
        if result.has_samples and result.samples:
            place = f"sample {result.samples.names[pixel[0]][:80]}"
        lines.append(
            f"{never_pure if extrapolated else 'seen nearly pure'}: {purity:.0%} at {place}"
        )
    return lines


def cautions(result: Record) -> tuple[str, ...]:
    """The warnings, led by one that the run did not converge unless they say so already."""
    if result.converged or any("converg" in warning for warning in result.warnings):
        return result.warnings
    return ("the run did not converge: its estimates were still changing", *result.warnings)


def _thumbnail(values: Any, cols: int, step: int) -> Map:
    blocks = row_blocks(values, cols, multiple_of=step)
    return np.concatenate([block[::step, ::step].astype(np.float32) for _, block in blocks])


def _scan(values: Any, cols: int, step: int) -> tuple[Map, int, Any, Any]:
    """The thumbnail, the pixels with data, and each layer's sum and count of values over 0.5."""
    pieces, valid, total, over_half = [], 0, 0.0, 0.0
    for _, block in row_blocks(values, cols, multiple_of=step):
        pieces.append(block[::step, ::step].astype(np.float32))
        layers = block.reshape(-1, block.shape[-1]).T.copy()
        finite = np.isfinite(layers)
        valid += int(np.count_nonzero(finite[0]))
        total += layers.sum(axis=1, where=finite, dtype=np.float64)
        over_half += np.count_nonzero(layers > 0.5, axis=1)
    return np.concatenate(pieces), valid, total, over_half


def _worst_misfit(misfit: Any, cols: int, step: int) -> tuple[Map, int]:
    pieces, poor = [], 0
    for _, block in row_blocks(misfit, cols, multiple_of=step):
        poor += int(np.count_nonzero(block > POOR_FIT))
        across = np.fmax.reduceat(block, np.arange(0, cols, step), axis=1)
        pieces.append(np.fmax.reduceat(across, np.arange(0, len(block), step), axis=0))
    return np.concatenate(pieces), poor
