"""Turn thumbnails into pictures, transparent where there is no data."""

import base64
from dataclasses import dataclass
from io import BytesIO

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgba_array
from PIL import Image

from hsi_models.results.record import Map, Record

Picture = Image.Image

# Okabe and Ito's colours, which stay apart for colour-blind readers, then others.
_COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"),
    *("#6a3d9a", "#b5ad1c", "#8c510a", "#555555", "#a6194b", "#7fc97f"),
)
_ENOUGH = 20_000  # pixels from which to set a stretch
_COLOUR_INFRARED_NM = (850, 650, 550)


@dataclass(frozen=True)
class Scale:
    """A colour map and the values at its ends."""

    colours: str
    low: float
    high: float

    def paint(self, values: Map) -> Picture:
        """A picture with a palette, which is a quarter the size of one in full colour."""
        levels, no_data = 254 * np.clip((values - self.low) / (self.high - self.low), 0, 1), 255
        picture = Image.fromarray(np.nan_to_num(levels.round(), nan=no_data).astype(np.uint8))
        palette = colormaps[self.colours](np.append(np.linspace(0, 1, 255), np.nan), bytes=True)
        picture.putpalette(palette.tobytes(), "RGBA")
        return picture

    @property
    def stops(self) -> str:
        """The colours of a CSS gradient."""
        return ", ".join(map(to_hex, colormaps[self.colours](np.linspace(0, 1, 9))))


def scale_to_fit(colours: str, values: Map, *, at_least: float) -> Scale:
    """From zero to a round number above nearly all the values."""
    finite = values[np.isfinite(values)]
    high = max(float(np.quantile(finite, 0.995)) if finite.size else 0, at_least)
    unit = 10 ** np.floor(np.log10(high)) / 2
    return Scale(colours, 0, float(np.ceil(high / unit) * unit))


def material_colours(count: int) -> list[str]:
    return [_COLOURS[number % len(_COLOURS)] for number in range(count)]


def composite(abundances: Map) -> Picture:
    """Mix the materials' colours in each pixel's proportions."""
    return _rgba(abundances @ to_rgba_array(material_colours(abundances.shape[-1]))[:, :3])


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


def png_uri(picture: Picture) -> str:
    buffer = BytesIO()
    picture.save(buffer, "png", compress_level=0)  # maps are noisy, and would shrink little
    return data_uri(buffer, "image/png")


def data_uri(buffer: BytesIO, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _rgba(rgb: Map) -> Picture:
    channels = np.empty((*rgb.shape[:2], 4), np.uint8)
    channels[..., :3] = np.fmin(np.fmax(255 * rgb + 0.5, 0), 255)  # which also makes NaN zero
    channels[..., 3] = 255 * np.isfinite(rgb @ np.ones(3, rgb.dtype))
    return Image.fromarray(channels)
