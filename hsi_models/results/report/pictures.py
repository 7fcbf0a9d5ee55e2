"""Turn thumbnails into pictures, transparent where there is no data."""

import base64
from dataclasses import dataclass
from functools import cached_property
from io import BytesIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from hsi_models.results.record import Map, Record

Picture = Image.Image
Flags = NDArray[np.bool_]

BACKGROUND = "#c9b8f5"
"""Far from every colour map here, and from every mixture of the materials' colours."""

# Okabe and Ito's colours, which stay apart for colour-blind readers, then others.
_COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"),
    *("#8452c2", "#b5ad1c", "#9c6218", "#777777", "#c2275f", "#7fc97f"),
)
# Evenly along the colour maps of van der Walt and Smith, and of Nunez, Anderton and Renslow.
_STOPS = {
    "viridis": "#440154 #472d7b #3b528b #2c728e #21918c #28ae80 #5ec962 #addc30 #fde725",
    "magma": "#000004 #1d1147 #51127c #832681 #b73779 #e75263 #fc8961 #fec488 #fcfdbf",
    "inferno": "#000004 #210c4a #57106e #8a226a #bc3754 #e45a31 #f98e09 #f9cb35 #fcffa4",
    "cividis": "#00224e #1a386f #434e6c #61656f #7d7c78 #9b9476 #bcae6c #dec958 #fee838",
    "gray": "#000000 #ffffff",
}
_HIGHEST, _BACKGROUND, _NO_DATA = 253, 254, 255  # places in a palette
_ENOUGH = 20_000  # pixels from which to set a stretch
_COLOUR_INFRARED_NM = (850, 650, 550)


@dataclass(frozen=True)
class Scale:
    """A colour map and the values at its ends."""

    colours: str
    low: float
    high: float

    def paint(self, values: Map, background: Flags | None = None) -> Picture:
        """A picture with a palette, which is a quarter the size of one in full colour."""
        levels = np.clip((values - self.low) * (_HIGHEST / (self.high - self.low)), 0, _HIGHEST)
        levels = np.fmin(levels + 0.5, _NO_DATA).astype(np.uint8)
        if background is not None:
            levels[background] = _BACKGROUND
        picture = Image.fromarray(levels)
        picture.putpalette(self._palette, "RGBA")
        return picture

    @property
    def stops(self) -> str:
        """The colours of a CSS gradient."""
        return ", ".join(_STOPS[self.colours].split())

    @cached_property
    def _palette(self) -> bytes:
        stops = _rgb(_STOPS[self.colours].split())
        places, levels = np.linspace(0, _HIGHEST, len(stops)), np.arange(_HIGHEST + 1)
        ramp = np.column_stack([np.interp(levels, places, channel) for channel in stops.T])
        return _rgba(np.vstack([ramp, _rgb([BACKGROUND]), [np.nan] * 3])[None]).tobytes()


FRACTION = Scale("viridis", 0, 1)


def scale_to_fit(colours: str, values: Map, *, at_least: float) -> Scale:
    """From zero to a round number above nearly all the values."""
    finite = values[np.isfinite(values)]
    rank = int(0.995 * finite.size)
    high = max(float(np.partition(finite, rank)[rank]) if finite.size else 0, at_least)
    unit = 10 ** np.floor(np.log10(high)) / 2
    return Scale(colours, 0, float(np.ceil(high / unit - 1e-9) * unit))


def material_colours(count: int) -> list[str]:
    return [_COLOURS[number % len(_COLOURS)] for number in range(count)]


def composite(abundances: Map, background: Flags) -> Picture:
    """Mix the materials' colours in each pixel's proportions."""
    mixed = abundances @ _rgb(material_colours(abundances.shape[-1]))
    mixed[background] = _rgb([BACKGROUND])
    return _rgba(mixed)


def false_colour_bands(result: Record) -> list[int]:
    """Colour infrared if the scene covers it, or else three bands spread over its range."""
    used = np.flatnonzero(np.isfinite(result.endmembers).all(axis=0))
    if result.wavelengths is not None:
        used = used[np.argsort(result.wavelengths[used])]
        distances = np.abs(result.wavelengths[used, None] - _COLOUR_INFRARED_NM)
        if (distances.min(axis=0) < 50).all():
            return [int(band) for band in used[distances.argmin(axis=0)]]
    return [int(used[int(part * len(used))]) for part in (0.8, 0.5, 0.2)]


def false_colour(values: Map) -> Picture:
    """Stretch each of three bands over its own range."""
    pixels = values.reshape(-1, 3)
    pixels = pixels[np.isfinite(pixels @ np.ones(3, pixels.dtype))]
    with_data = pixels[:: 1 + len(pixels) // _ENOUGH]
    low, high = np.quantile(with_data, [0.02, 0.98], axis=0) if with_data.size else (0, 1)
    return _rgba((values - low) / np.where(high > low, high - low, 1))


def png_uri(picture: Picture, *, compressed: bool = False) -> str:
    """Maps are noisy, and would shrink little for the time that compressing takes."""
    buffer = BytesIO()
    picture.save(buffer, "png", compress_level=int(compressed))
    return f"data:image/png;base64,{base64.b64encode(buffer.getbuffer()).decode()}"


def _rgb(colours: list[str]) -> Map:
    """(colours, 3), from 0 to 1."""
    return np.array([list(bytes.fromhex(colour[1:])) for colour in colours], np.float32) / 255


def _rgba(rgb: Map) -> Picture:
    channels = np.empty((*rgb.shape[:2], 4), np.uint8)
    channels[..., :3] = np.fmin(np.fmax(255 * rgb + 0.5, 0), 255)  # which also makes NaN zero
    channels[..., 3] = 255 * np.isfinite(rgb @ np.ones(3, rgb.dtype))
    return Image.fromarray(channels)
