"""Check a guess at the band axis against the data.

A scene has few materials, so its other bands predict a band down to the noise. Other rows predict
a row that well only where the image is flat, and then the data cannot tell.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from hsi_models.scenes.cube import Floats

Peek = Callable[[tuple[slice, ...]], Any]
"""Reads a block of an array."""

_SIDE = 24
_WIDEST_STEP = 4
_FEW = 16  # fewer bands than this may be fewer than the materials, and so predict nothing
# Ratios of squared errors.
_CLEARLY, _PROBABLY, _VARIED = 2.0, 1.2, 10.0


def settle_axis(
    peek: Peek, shape: tuple[int, ...], axes: Sequence[int], *, is_promised: bool
) -> tuple[int, tuple[str, ...]]:
    """Choose the band axis of a cube from `axes`, and say so unless the data confirms the last.

    If the caller `is_promised` the last, as for an array in Python, doubt only gives a note.
    """
    usual = axes[-1]
    best, margin = _best_axis(peek, shape, axes)
    if best != usual and shape[usual] < _FEW and shape[best] < 2 * sorted(shape)[1]:
        margin = 1.0  # a smooth image of few bands, and not a narrow crop of many
    if margin > _PROBABLY and best != usual:
        if margin > _CLEARLY and shape[usual] >= _FEW and not is_promised:
            return best, (
                f"The {size_text(shape)} array is read with --band-axis {best}, since its values "
                f"look like {shape[best]} bands. "
                f"If it has {shape[usual]}, give --band-axis {usual}.",
            )
        return usual, (
            f"The {size_text(shape)} array is taken to have {shape[usual]} bands, but its values "
            f"look like {shape[best]}. If so, give --band-axis {best}.",
        )
    # A square image with its bands first has this shape.
    is_suspect = shape[0] != shape[1] == shape[2]
    if margin > _PROBABLY or (is_promised and not is_suspect):
        return usual, ()
    return usual, (axis_note(shape, usual, axes[0]),)


def axis_note(shape: tuple[int, ...], axis: int, other: int) -> str:
    return (
        f"The {size_text(shape)} array is taken to have {shape[axis]} bands. "
        f"If it has {shape[other]}, give --band-axis {other}."
    )


def size_text(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "scalar"


def _best_axis(peek: Peek, shape: tuple[int, ...], axes: Sequence[int]) -> tuple[int, float]:
    """Return the axis that is best predicted, and by what factor it beats the next."""
    measured = np.array(
        [[_errors(block, axis) for axis in axes] for block in _blocks(peek, shape)]
    ).reshape(-1, len(axes), 2)
    measured = measured[(measured > 0).all(axis=(1, 2))]
    if len(measured) == 0:
        return axes[-1], 1.0
    error, spread = np.exp(np.log(measured).mean(axis=0)).T
    best, second = np.argsort(error)[:2]
    # Slices that hardly differ are the lines of a uniform target, however well they are predicted.
    is_varied = spread[best] > _VARIED * error[best]
    return axes[best], float(error[second] / error[best]) if is_varied else 1.0


def looks_transposed(peek: Peek, shape: tuple[int, ...]) -> bool:
    """Whether a table of (pixels, bands) is smooth down its columns, and not along its rows.

    Either way round a table has a low rank, so only the order of the bands can tell.
    """
    table = _floats(peek((slice(0, 256), slice(0, 256))))
    if shape[0] >= min(_FEW, shape[1]):
        return smooth_axis(table) == 0
    # Too few rows to show a drift. But a spectrum's neighbours are more alike than its strangers.
    table = table[:, np.isfinite(table).all(axis=0)]
    return table.shape[1] > 1 and bool(
        np.mean(np.diff(table) ** 2) > 1.5 * table.var(axis=1).mean()
    )


def smooth_axis(table: Floats) -> int | None:
    """The axis of a matrix along which its values run as spectra do, if only one is such."""
    table = table[np.isfinite(table).any(axis=1)]
    table = table[:, np.isfinite(table).all(axis=0)]
    if min(table.shape) < 2:
        return None
    steps = [np.abs(np.diff(table, axis=axis)).mean() for axis in (0, 1)]
    # Pixels of one material repeat for a while, and then jump. Bands drift all the time.
    drifts = [
        len(lines) >= _FEW and np.median(np.abs(lines[8:] - lines[:-8])) > 2 * step
        for lines, step in zip((table, table.T), steps, strict=True)
    ]
    for axis, other in ((0, 1), (1, 0)):
        # A series in time drifts both ways, so then only a great difference counts.
        if drifts[axis] and steps[other] > (10 if drifts[other] else 3) * steps[axis]:
            return axis
    return None


def _blocks(peek: Peek, shape: tuple[int, ...]) -> Iterator[Floats]:
    """Read blocks from different places on every axis, less their dead and repeated slices."""
    # Slices are taken some way apart, since adjacent rows of a smooth image are alike too.
    steps = [min(_WIDEST_STEP, max(1, size // _SIDE)) for size in shape]
    for shares in ((0.5, 0.5, 0.5), (0.1, 0.9, 0.2), (0.9, 0.2, 0.8)):
        spans = []
        for share, size, step in zip(shares, shape, steps, strict=True):
            start = round(share * max(0, size - _SIDE * step))
            spans.append(slice(start, start + _SIDE * step, step))
        block = _floats(peek(tuple(spans)))
        for axis in range(3):
            slices = np.moveaxis(block, axis, 0)
            live = {
                values.tobytes(): index
                for index, values in enumerate(slices)
                if values.size and np.fmin.reduce(values, None) < np.fmax.reduce(values, None)
            }
            block = block.take(np.array(sorted(live.values()), int), axis)
        if min(block.shape) >= 3:
            yield block


def _floats(stored: Any) -> Floats:
    with np.errstate(invalid="ignore", over="ignore"):
        values = np.ma.filled(np.ma.asarray(stored).astype(float), np.nan)
    return np.where(np.abs(values) < 1e30, values, np.nan)


def _errors(block: Floats, axis: int) -> tuple[float, float]:
    """The squared error of a typical slice when fitted by the others, and by their plain mean."""
    lines = np.moveaxis(block, axis, -1).reshape(-1, block.shape[axis])
    lines = lines[np.isfinite(lines).all(axis=1)]
    lines = lines[:, : len(lines) // 3]
    count, length = lines.shape
    if length < 3 or not lines.any():
        return np.nan, np.nan
    gram = lines.T @ lines
    # Without this floor, rounding would choose between axes that are both predicted exactly.
    gram += 1e-10 * np.trace(gram) / length * np.eye(length)
    fitted = np.median(1 / np.diag(np.linalg.inv(gram))) / (count - length)
    return float(fitted), float(lines.var(axis=1).mean())
