"""Small pictures of messages, for web pages: a curve or a map for each component."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from turbograph.distributions.messages import ComplexGaussian, Gaussian, Message
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COMPONENTS = 12
_MOST_POINTS = 512
_LONGEST_SIDE = 96
_WIDEST = 3.0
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
    deviations: tuple[str, ...] = ()
    """Like the images, and drawn below them."""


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
    layers = [_layers(message) for message in messages]
    reaches = [_reach(*layer) for layer in layers if layer is not None]
    if not reaches:
        return [None] * len(messages)
    # An early message that would dwarf the last one gets a scale of its own.
    alike = [reach for reach in reaches if np.ptp(reach) <= _WIDEST * np.ptp(reaches[-1])]
    low, high = float(np.min(alike)), float(np.max(alike))
    name = "mean" if any(isinstance(message, Gaussian) for message in messages) else "value"
    if any(isinstance(message, ComplexGaussian) for message in messages):
        name = "mean's real and then imaginary parts"
    if name == "value" and low >= 0.0 and high <= 1.0:
        name, low, high = "probability", 0.0, 1.0
    found: list[Picture | None] = []
    for layer in layers:
        ends = (low, high, *(_reach(*layer) if layer else ()))
        found.append(layer and _picture(*layer, name, min(ends), max(ends), mask))
    return found


def figure_uri(figure: "Figure") -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=144)
    return _png_uri(buffer)


def _layers(message: Message | None) -> tuple[Array, Array | None] | None:
    """The values and any deviations as (component, sample), if there is one for each variable."""
    values = None if message is None else message.picture()
    if values is None or values.size < 2 or np.isnan(values).all():
        return None
    values = values.reshape(-1, values.shape[-1])
    if not isinstance(message, Gaussian):
        return values, None
    variance = np.vstack([message.variance / 2.0] * 2) if message.is_complex else message.variance
    spread = np.where(np.isnan(values), np.nan, np.sqrt(variance).reshape(values.shape))
    return values, spread if np.nanmax(spread) > 0.0 else None


def _reach(values: Array, spread: Array | None) -> tuple[float, float]:
    """With room for the band at a peak, but not for one so wide that it would flatten the curve."""
    span = np.nanmax(values) - np.nanmin(values)
    room = 0.0 if spread is None else np.minimum(spread, span / 2.0)
    low, high = float(np.nanmin(values - room)), float(np.nanmax(values + room))
    return (low, high) if high > low else (min(low, 0.0), max(high, 1.0))


def _picture(
    values: Array,
    spread: Array | None,
    name: str,
    low: float,
    high: float,
    mask: NDArray[np.bool_] | None,
) -> Picture:
    # A narrow range far from zero needs more digits, or its ends would read alike.
    digits = max(3, 2 + int(np.log10(max(abs(low), abs(high)) / (high - low))))
    scaled, span = (values - low) / (high - low), f"from {low:.{digits}g} to {high:.{digits}g}"
    if len(values) > _MOST_COMPONENTS or (mask is not None and mask.sum() == values.shape[1]):
        grid = mask if len(values) <= _MOST_COMPONENTS else None
        caption, images = f"{name}, {span} (dark to bright)", _images(scaled, grid)
        if spread is None:
            return Picture(caption, images=images)
        caption += f"; below, the standard deviation, from 0 to {np.nanmax(spread):.3g}"
        return Picture(caption, images=images, deviations=_images(spread / np.nanmax(spread), grid))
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


def _images(scaled: Array, mask: NDArray[np.bool_] | None) -> tuple[str, ...]:
    """A map of each component, or without a mask one image of them all."""
    if mask is None:
        return (_image(scaled),)
    maps = np.full((len(scaled), *mask.shape), np.nan)
    maps[:, mask] = scaled
    return tuple(map(_image, maps))


def _shrunk(image: Array) -> Array:
    """Each block of a large image keeps its most unusual value, so that no peak is lost."""
    stride = -(-max(image.shape) // _LONGEST_SIDE)
    padded = np.pad(image, [(0, -size % stride) for size in image.shape], constant_values=np.nan)
    rows, columns = (size // stride for size in padded.shape)
    blocks = padded.reshape(rows, stride, columns, stride).swapaxes(1, 2).reshape(rows, columns, -1)
    known = image[~np.isnan(image)]
    oddness = np.nan_to_num(np.abs(blocks - (np.median(known) if known.size else 0.0)), nan=-1.0)
    return np.take_along_axis(blocks, np.argmax(oddness, axis=2)[..., None], axis=2)[..., 0]


def _image(scaled: Array) -> str:
    from matplotlib.image import imsave

    buffer = io.BytesIO()
    # Fewer levels than the eye can tell apart make a much smaller file.
    levels = np.round(_shrunk(scaled) * 31)
    imsave(buffer, levels, vmin=0, vmax=31, cmap="viridis", format="png")
    return _png_uri(buffer)


def _png_uri(buffer: io.BytesIO) -> str:
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
