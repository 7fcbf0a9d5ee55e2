"""Parts of a scene that the materials leave unexplained, or that are background."""

from collections.abc import Iterator
from math import ceil, prod, sqrt

import numpy as np
from numpy.typing import NDArray

from hsi_models.inference.settings import Caveats
from hsi_models.results.blocks import grid_shape, row_blocks
from hsi_models.results.record import Map
from hsi_models.scenes.samples import Samples

_MOST_PIXELS = 1 << 20
_COHERENT = 9
"""Pixels that touch. Fewer are outliers."""
_LISTED = 5


def unexplained(residual: Map, samples: Samples | None, rules: Caveats) -> Iterator[str]:
    """A caveat that says where, if a coherent part of the scene has a large residual."""
    values, step = _thinned(residual)
    if not (valid := int(np.isfinite(values).sum())):
        return
    level = float(np.clip(rules.standing_out * np.nanmedian(values), *rules.unexplained))
    find = _patches if residual.ndim == 2 else _samples
    poor, largest = find(values > level)
    if poor.sum() < rules.region * valid:
        poor, largest = find(values > rules.gross)
    if not poor.any():
        return
    rows, cols = (step * index for index in np.nonzero(largest))
    if residual.ndim == 2:
        where = f"rows {rows.min()} to {rows.max()} and columns {cols.min()} to {cols.max()}"
        where = f"the largest patch lies in {where}"
    else:
        names = (
            dict(zip((row for row, _ in samples.pixels), samples.names, strict=True))
            if samples
            else {}
        )
        worst = rows[np.argsort(-values[largest])[:_LISTED]]
        where = "the worst are " + ", ".join(names.get(row, str(row))[:40] for row in worst)
    yield (
        f"{_percent(poor.sum() / valid)} of the {'pixels' if residual.ndim == 2 else 'samples'} "
        f"are not explained: the fit misses {np.median(values[poor]):.0%} of their signal, and "
        f"{where}. Try more materials, or mask them."
    )


def background_note(brightness: Map) -> Iterator[str]:
    values = _thinned(brightness)[0]
    if count := int(np.sum(values == 0.0)):
        yield (
            f"{_percent(count / np.isfinite(values).sum())} of the pixels are background: too dark "
            "to be any mixture of the materials. Their brightness is 0; ignore their abundances."
        )


def _thinned(values: Map) -> tuple[Map, int]:
    """(rows, cols), with one pixel of every `step` along each axis."""
    share = prod(values.shape) / _MOST_PIXELS
    step = ceil(sqrt(share) if values.ndim == 2 else share)
    blocks = row_blocks(values, grid_shape(values.shape)[1], multiple_of=step)
    return np.concatenate([block[::step, ::step, 0] for _, block in blocks]), step


def _patches(flags: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The flags that lie in patches, and those of the largest."""
    if flags.sum() < _COHERENT:
        return np.zeros_like(flags), flags
    from scipy.ndimage import label

    labels = label(flags, np.ones((3, 3)))[0]
    sizes = np.bincount(labels[flags])
    return sizes[labels] >= _COHERENT, labels == sizes.argmax()


def _samples(flags: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """With no neighbours to go by, a few in a hundred are taken for outliers."""
    return flags & (flags.mean() > 0.01), flags


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "Under 1%"
