"""Small pictures of messages, for web pages: a curve or a map for each component."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from turbograph.errors import ConfigError
from turbograph.messages import FLAT_VARIANCE, Gaussian, Message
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
    last = next((array for array in arrays[::-1] if array is not None), None)
    if last is None:
        return [None] * len(messages)
    name, low, high = "probability of on", 0.0, 1.0
    if any(isinstance(message, Gaussian) for message in messages):
        name, low, high = "mean", *_limits(last)
    return [None if one is None else _picture(one, name, low, high, mask) for one in arrays]


def figure_uri(figure: "Figure") -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=144)
    return _png_uri(buffer)


def _values(message: Message | None) -> Array | None:
    """(component, sample), if the message has a value for each variable."""
    if isinstance(message, Gaussian):
        values = np.where(message.variance < FLAT_VARIANCE, message.mean, np.nan)
    else:
        values = expit(getattr(message, "log_odds", np.nan))
    if values.size < 2 or np.isnan(values).all():
        return None
    return values.reshape(-1, values.shape[-1])


def _limits(values: Array) -> tuple[float, float]:
    """The range of the values, less any wild ones far beyond the bulk."""
    least, low, high, most = np.nanpercentile(values, [0, 1, 99, 100])
    reach = high - low or most - least
    low, high = max(least, low - reach), min(most, high + reach)
    return (low, high) if high > low else (low - 1.0, high + 1.0)


def _picture(
    values: Array, name: str, low: float, high: float, mask: NDArray[np.bool_] | None
) -> Picture:
    scaled = np.clip((values - low) / (high - low), 0.0, 1.0)
    as_colour = f"{name}, from {low:.3g} (dark) to {high:.3g} (bright)"
    if len(values) > _MOST_COMPONENTS:
        return Picture(as_colour, images=(_image(scaled),))
    if mask is not None and mask.sum() == values.shape[1]:
        maps = np.full((len(values), *mask.shape), np.nan)
        maps[:, mask] = scaled
        return Picture(as_colour, images=tuple(map(_image, maps)))
    stride = -(-values.shape[1] // _MOST_POINTS)
    across = np.linspace(0, 1000, values.shape[1])[::stride]
    curves = []
    for number, row in enumerate(400 * (1.0 - scaled[:, ::stride])):
        points = (f"{x:.0f},{y:.0f}" for x, y in zip(across, row, strict=True) if not np.isnan(y))
        curves.append((_COLOURS[number % len(_COLOURS)], " ".join(points)))
    thinned = f"; one sample in {stride}" if stride > 1 else ""
    return Picture(f"{name}, from {low:.3g} to {high:.3g}{thinned}", curves=tuple(curves))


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
