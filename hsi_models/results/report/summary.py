"""Reduce maps of any size, in one pass, to the thumbnails and statistics that a report shows."""

from collections import defaultdict
from dataclasses import dataclass
from math import ceil, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.results.blocks import grid_shape, row_blocks
from hsi_models.results.record import Map, Record

POOR_FIT = 2.0
"""A pixel fits poorly if its misfit is above this."""

_THUMBNAIL_PIXELS = 360**2
_THUMBNAIL_SIDE = 1600
_PICTURE_BYTES = 3_200_000


@dataclass(frozen=True, kw_only=True)
class Summary:
    """Thumbnails are (rows, cols, layers). Statistics cover every pixel but the background."""

    step: int
    """Thumbnails show one pixel of each `step` x `step` cell."""
    abundances: Map
    abundance_std: Map
    presence: Map
    brightness: Map
    misfit: Map
    """The worst of each cell, so that a small anomaly stays visible. Background does not count."""
    residual: Map | None = None
    """Likewise."""
    mapped_pixels: int
    """Those that have data, and are not background."""
    background_pixels: int
    poor_pixels: int
    mean_abundance: Map
    mean_std: Map
    majority: Map
    """For each material, the fraction of pixels of which it makes up more than half."""

    @property
    def background(self) -> NDArray[np.bool_]:
        """(rows, cols) of the thumbnails."""
        return np.asarray(self.brightness[..., 0] == 0)

    @property
    def order(self) -> list[int]:
        """The materials, from the most cover to the least."""
        return [int(material) for material in np.argsort(-self.mean_abundance, kind="stable")]


def summarise(result: Record) -> Summary:
    step, cols = _step(result), grid_shape(result.pixel_shape)[1]
    pieces: dict[str, list[Map]] = defaultdict(list)
    sums, mapped, background, poor = np.zeros((3, len(result.names))), 0, 0, 0
    for top, abundances in row_blocks(result.abundances, cols, multiple_of=step):
        height = len(abundances)
        blocks = {
            name: np.asarray(values[top : top + height]).reshape(height, cols, -1)
            for name, values in result.maps.items()
        }
        dark = blocks["brightness"] == 0
        for name, block in blocks.items():
            if name in ("misfit", "residual"):
                pieces[name].append(_worst(np.where(dark, np.nan, block), step))
            else:
                pieces[name].append(block[::step, ::step].astype(np.float32))
        counted = (np.isfinite(abundances[..., :1]) & ~dark).ravel()
        shares, stds = (_layers(blocks[name], counted) for name in ("abundances", "abundance_std"))
        sums += shares.sum(axis=1), np.nansum(stds, axis=1), [_count(x > 0.5) for x in shares]
        mapped, background = mapped + _count(counted), background + _count(dark)
        poor += _count((blocks["misfit"] > POOR_FIT) & ~dark)
    mean_abundance, mean_std, majority = sums / max(mapped, 1)
    return Summary(
        step=step,
        **{name: np.concatenate(parts) for name, parts in pieces.items()},
        mapped_pixels=mapped,
        background_pixels=background,
        poor_pixels=poor,
        mean_abundance=mean_abundance,
        mean_std=mean_std,
        majority=majority,
    )


def _step(result: Record) -> int:
    rows, cols = grid_shape(result.pixel_shape)
    # A pixel takes a byte in each of a material's three maps, and eleven in the other five.
    pixels = min(_THUMBNAIL_PIXELS, _PICTURE_BYTES // (3 * len(result.names) + 11))
    if len(result.pixel_shape) == 1:
        return ceil(rows / pixels)
    return ceil(max(sqrt(rows * cols / pixels), max(rows, cols) / _THUMBNAIL_SIDE))


def _count(flags: Any) -> int:
    return int(np.count_nonzero(flags))


def _layers(block: Map, counted: NDArray[np.bool_]) -> Map:
    """(layers, pixels counted), contiguous, since sums along a row are quick and accurate."""
    pixels = block.reshape(len(counted), -1)
    return np.ascontiguousarray((pixels if counted.all() else pixels.compress(counted, axis=0)).T)


def _worst(block: Map, step: int) -> Map:
    for _ in range(2):  # Down, and then across.
        worst = block[::step].copy()
        for others in (block[first::step] for first in range(1, min(step, len(block)))):
            np.fmax(worst[: len(others)], others, out=worst[: len(others)])
        block = worst.swapaxes(0, 1)
    return block
