"""The numbers behind a click on a map, packed small.

A measured spectrum is kept as its residual from the fit, in one byte a band. Principal components
would be smaller, but would hide the odd feature for which one looks at a residual.
"""

import base64
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hsi_models.results.blocks import grid_shape, row_blocks
from hsi_models.results.fractions import as_mixed, transform_in
from hsi_models.results.record import Map, Record
from hsi_models.results.report.axis import BandAxis
from hsi_models.results.report.summary import POOR_FIT, Summary
from hsi_models.scenes.gathering import Places

_BYTES = 6_000_000
_WORST = 32
_LEVELS, _MISSING = 127, -128
_FILL = 100  # a value this many times the fit's peak is no measurement
_RUN_VALUES = 2**17


def choose_pixels(result: Record, summary: Summary, *, measured: bool) -> tuple[Places, int]:
    """The pixels to keep, and the step of their grid. The purest and the worst are among them."""
    (materials, bands), width = result.endmembers.shape, grid_shape(result.pixel_shape)[1]
    pixel_bytes = 4 * (2 * materials + 6) + bands * measured
    room = (_BYTES - 4 * bands * (materials + 2)) // pixel_bytes - materials - _WORST
    valid = np.isfinite(summary.abundances[..., 0])
    skip = next(k for k in count(1) if np.count_nonzero(valid[::k, ::k]) <= max(room, 1))
    step = skip * summary.step
    rows, cols = np.nonzero(valid[::skip, ::skip])
    landmarks = [*purest_places(result).values(), *(_worst(result, summary) if step > 1 else ())]
    extra = np.array([row * width + col for row, col in landmarks], np.intp)
    return Places(*np.divmod(np.union1d(step * (rows * width + cols), extra), width)), step


def purest_places(result: Record) -> dict[int, tuple[int, int]]:
    """By material, the row and column of its purest pixel."""
    return {
        material: (pixel[0], sum(pixel[1:]))
        for material, pixel in enumerate(result.purest_pixel)
        if np.isfinite(result.purity[material])
    }


def pack(result: Record, places: Places, measured: Map | None, axis: BandAxis) -> dict[str, str]:
    """Little-endian arrays by name, in base 64, with bands in the order of the axis."""
    width = grid_shape(result.pixel_shape)[1]
    maps = {
        name: _at(values, width, places).astype(np.float32)
        for name, values in result.maps.items()
        if name != "presence"
    }
    mixed, maps["brightness"] = as_mixed(result, maps["abundances"], maps["brightness"])
    endmembers = mixed.astype(np.float32)
    if measured is not None and (transform := transform_in(result)):
        measured = transform.forward(measured)
    arrays = {name: _encoded(values, "<f4") for name, values in maps.items()} | {
        "rows": _encoded(places.rows, "<i4"),
        "cols": _encoded(places.cols, "<i4"),
        "endmembers": _encoded(endmembers[:, axis.order], "<f4"),
        "places": _encoded(axis.places[axis.order], "<f4"),
        "gaps": _encoded(axis.gaps, "<i4"),
    }
    if measured is not None:
        levels, units = _quantised(measured, maps["brightness"] * maps["abundances"], endmembers)
        arrays["residuals"] = _encoded(levels.take(axis.order, axis=1), "i1")
        arrays["units"] = _encoded(units, "<f4")
    return arrays


def _quantised(measured: Map, weights: Map, endmembers: Map) -> tuple[Any, Map]:
    """Each pixel's residual, as whole numbers of its own unit."""
    levels, units = np.empty(measured.shape, np.int8), np.empty(len(measured), np.float32)
    peaks = np.abs(weights) @ np.fmax.reduce(np.abs(endmembers), axis=1)
    ceiling = _FILL * np.fmax.reduce(peaks, initial=0)
    step = max(1, _RUN_VALUES // measured.shape[1])
    for run in (slice(start, start + step) for start in range(0, len(measured), step)):
        residual = measured[run] - weights[run] @ endmembers
        size = np.abs(residual)
        missing = ~(size <= ceiling)
        size[missing] = residual[missing] = 0
        units[run] = np.maximum(size.max(axis=1) / _LEVELS, np.finfo(np.float32).tiny)
        residual /= units[run, None]
        residual[missing] = _MISSING
        levels[run] = np.rint(residual, out=residual)
    return levels, units


def _worst(result: Record, summary: Summary) -> list[tuple[int, int]]:
    """The pixels behind the brightest spots of the misfit map."""
    cells, step = summary.misfit[..., 0], summary.step
    poor = np.argwhere(cells > POOR_FIT)
    found = []
    for top, left in step * poor[np.argsort(-cells[tuple(poor.T)])[:_WORST]]:
        block = np.asarray(result.misfit[top : top + step])
        cell = block.reshape(len(block), -1)[:, left : left + step]
        row, col = divmod(
            int(np.nanargmin(np.abs(cell - cells[top // step, left // step]))), cell.shape[1]
        )
        found.append((top + row, left + col))
    return found


def _encoded(values: ArrayLike, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).data).decode()


def _at(values: Any, width: int, places: Places) -> Map:
    """(places, layers)."""
    pieces = []
    for top, block in row_blocks(values, width):
        span = places.within(top, len(block))
        pieces.append(block[places.rows[span] - top, places.cols[span]])
    return np.concatenate(pieces)
