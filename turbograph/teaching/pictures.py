"""Small pictures of messages, for web pages: a curve or a map for each component."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from turbograph.errors import ConfigError
from turbograph.messages import Gaussian, Message
from turbograph.parameters import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COMPONENTS = 12
_MOST_POINTS = 512
_LONGEST_SIDE = 96
_COLOURS = ("#0b62a4", "#d9730d", "#1b8a5a", "#c2364d", "#7a52b3", "#7d5a44")


@dataclass(frozen=True)
class Picture:
    caption: str
    curves: tuple[tuple[str, str], ...] = ()
    """Each is a colour, and the points of an SVG polyline in a box of 1000 by 400."""
    images: tuple[str, ...] = ()
    """Data URIs."""
    bands: tuple[tuple[str, str], ...] = ()
    """Like the curves, but polygons."""


def site_mask(grid: ArrayLike | None) -> NDArray[np.bool_] | None:
    """A shape of two sizes, or a two-dimensional mask, as a mask."""
    if grid is None:
        return None
    given = np.asarray(grid)
    if given.ndim == 2:
        return given.astype(bool)
    if given.shape != (2,) or given.dtype.kind not in "iu" or given.min() < 1:
        raise ConfigError("a grid to draw on must be (rows, columns), or a mask of that shape")
    return np.ones(given, dtype=bool)


def pictures(
    messages: Sequence[Message | None], mask: NDArray[np.bool_] | None = None
) -> list[Picture | None]:
    """Picture successive messages on one scale, so that the eye can compare them."""
    arrays = [_values(message) for message in messages]
    shown = [array for array in arrays if array is not None]
    if not shown:
        return [None] * len(messages)
    real = any(isinstance(message, Gaussian) for message in messages)
    name, limits = "mean" if real else "value", _limits(shown[-1])
    if not real and limits[0] >= 0.0 and limits[1] <= 1.0:
        name, limits = "probability", (0.0, 1.0)
    found: list[Picture | None] = []
    for message, values in zip(messages, arrays, strict=True):
        if values is None:
            found.append(None)
            continue
        # An early message may not fit on the last one's scale. Then it gets a wider one.
        low, high = min(limits[0], np.nanmin(values)), max(limits[1], np.nanmax(values))
        deviation = (
            np.sqrt(message.variance).reshape(values.shape)
            if isinstance(message, Gaussian)
            else None
        )
        found.append(_picture(values, deviation, name, low, high, mask))
    return found


def figure_uri(figure: "Figure") -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=144)
    return _png_uri(buffer)


def _values(message: Message | None) -> Array | None:
    """(component, sample), if the message has a value for each variable."""
    values = None if message is None else message.picture()
    if values is None or values.size < 2 or np.isnan(values).all():
        return None
    return values.reshape(-1, values.shape[-1])


def _limits(values: Array) -> tuple[float, float]:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    return (low, high) if high > low else (min(low, 0.0), max(high, 1.0))


def _picture(
    values: Array,
    deviation: Array | None,
    name: str,
    low: float,
    high: float,
    mask: NDArray[np.bool_] | None,
) -> Picture:
    scaled, span = (values - low) / (high - low), f"from {low:.3g} to {high:.3g}"
    spread = (
        None
        if deviation is None or not deviation.any()
        else np.where(np.isnan(values), np.nan, deviation)
    )
    as_maps = mask is not None and mask.sum() == values.shape[1]
    if len(values) > _MOST_COMPONENTS or as_maps:
        layers, caption = [scaled], f"{name}, {span} (dark to bright)"
        if spread is not None:
            layers.append(spread / np.nanmax(spread))
            caption += f"; then the standard deviation, from 0 to {np.nanmax(spread):.3g}"
        if mask is None or len(values) > _MOST_COMPONENTS:
            return Picture(caption, images=tuple(map(_image, layers)))
        maps = np.full((len(layers) * len(values), *mask.shape), np.nan)
        maps[:, mask] = np.concatenate(layers)
        return Picture(caption, images=tuple(map(_image, maps)))
    colours = [_COLOURS[number % len(_COLOURS)] for number in range(len(values))]
    curves = tuple((colour, _points(row)) for colour, row in zip(colours, scaled, strict=True))
    if spread is None:
        return Picture(f"{name}, {span}", curves)
    reach = spread / (high - low)
    edges = zip(
        colours, np.minimum(scaled + reach, 1.0), np.maximum(scaled - reach, 0.0), strict=True
    )
    bands = tuple(
        (colour, f"{_points(top)} {_points(bottom, -1)}") for colour, top, bottom in edges
    )
    return Picture(f"{name} and one standard deviation, {span}", curves, bands=bands)


def _points(row: Array, direction: int = 1) -> str:
    """A long row is thinned to the least and greatest of each stretch, so that no peak is lost."""
    places = np.flatnonzero(~np.isnan(row))
    if len(places) > _MOST_POINTS:
        parts = np.array_split(places, _MOST_POINTS // 2)
        places = np.unique([part[[row[part].argmin(), row[part].argmax()]] for part in parts])
    across = 1000.0 * places / max(len(row) - 1, 1)
    pairs = [f"{x:.0f},{400.0 * (1.0 - y):.0f}" for x, y in zip(across, row[places], strict=True)]
    return " ".join(pairs[::direction])


def _image(scaled: Array) -> str:
    from matplotlib.image import imsave

    stride = -(-max(scaled.shape) // _LONGEST_SIDE)
    buffer = io.BytesIO()
    # Fewer levels than the eye can tell apart make a much smaller file.
    levels = np.round(scaled[::stride, ::stride] * 31)
    imsave(buffer, levels, vmin=0, vmax=31, cmap="viridis", format="png")
    return _png_uri(buffer)


def _png_uri(buffer: io.BytesIO) -> str:
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
