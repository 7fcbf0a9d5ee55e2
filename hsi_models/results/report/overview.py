"""overview.png: the spectra above the abundance maps, on one page."""

from functools import cache
from importlib.util import find_spec
from math import ceil
from pathlib import Path
from typing import Any
from zlib import Z_RLE

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from hsi_models.results.record import Record
from hsi_models.results.report import pictures
from hsi_models.results.report.pictures import Picture
from hsi_models.results.report.plot import Plot
from hsi_models.results.report.sentences import shortened
from hsi_models.results.report.summary import Summary

_WIDTH, _LEFT, _RIGHT = 1100, 88, 22
_CHART, _LINE, _GAP, _BAR = 400, 24, 16, 70
_INK, _EDGE, _GRID = "#39424e", "#aab2bd", "#eceff3"
_FINER = 2  # Pillow does not smooth lines, so they are drawn larger and then reduced.


def write_overview(
    result: Record, summary: Summary, spectra: Plot, distribution: Plot | None, path: Path
) -> None:
    """`distribution` takes the place of the maps, for pixels that have no grid."""
    parts = [draw_plot(spectra)]
    if distribution is None:
        parts.append(_maps(result, summary))
    else:
        parts += [_legend(result, summary), draw_plot(distribution, 270)]
    if count := len(result.caveats):
        said = f"This result has {count} caveat{'s' * (count > 1)}: see report.html."
        parts.insert(0, _footnote(said, "#b3401a"))
    if distribution is None and summary.background_pixels:
        parts.append(_footnote("Background: too dark to be any mixture", pictures.BACKGROUND))
    page, top = _sheet(sum(part.height for part in parts))[0], 0
    for part in parts:
        page.paste(part, (0, top))
        top += part.height
    page.save(path, compress_level=1, compress_type=Z_RLE)


def draw_plot(plot: Plot, height: int = _CHART) -> Picture:
    corner, size = np.array([_LEFT, 20]), np.array([_WIDTH - _LEFT - _RIGHT, height - 72])
    (left, top), (right, bottom) = corner.tolist(), (corner + size).tolist()
    across = {left + size[0] * float(plot.x.share(x)): text for x, text in plot.x.ticks.items()}
    up = {bottom - size[1] * float(plot.y.share(y)): text for y, text in plot.y.ticks.items()}
    fine = Image.new("RGB", (_FINER * _WIDTH, _FINER * height), "white")
    pen = ImageDraw.Draw(fine, "RGBA")
    rules = [*((x, top, x, bottom) for x in across), *((left, y, right, y) for y in up)]
    for rule in rules:
        pen.line([_FINER * end for end in rule], _GRID, _FINER)
    pen.line([_FINER * end for end in (left, top, left, bottom, right, bottom)], _EDGE, _FINER)
    for mark in plot.marks:
        colour = (*ImageColor.getrgb(mark.colour or _INK), 64 if mark.style == "band" else 255)
        for piece in plot.pieces(mark):
            points = _FINER * (corner + size * piece)
            if mark.base is not None:
                pen.polygon(points.ravel().tolist(), colour)
            elif len(points) == 1:
                pen.ellipse([*(points[0] - 5), *(points[0] + 5)], colour)
            else:
                pen.line(points.ravel().tolist(), colour, 2 * _FINER)
    picture = fine.reduce(_FINER)
    pen = ImageDraw.Draw(picture)
    for x, text in across.items():
        pen.text((x, bottom + 7), text, _INK, _font(), "ma")
    for y, text in up.items():
        pen.text((left - 7, y), text, _INK, _font(), "rm")
    pen.text(((left + right) / 2, bottom + 27), plot.x.label, _INK, _font(), "ma")
    _write_upwards(picture, plot.y.label, 6, top, bottom)
    return picture


def _maps(result: Record, summary: Summary) -> Picture:
    count, (rows, cols) = len(result.names), summary.background.shape
    across, down = _layout(count)
    pitch = (_WIDTH - _LEFT - _RIGHT - _BAR + _GAP) // across
    height = int(np.clip((pitch - _GAP) * rows / cols, 40, 320))
    width = int(np.clip(height * cols / rows, 27, pitch - _GAP))
    picture, pen = _sheet(down * (_LINE + height + _GAP))
    for place, material in enumerate(summary.order):
        left, top = _LEFT + pitch * (place % across), (_LINE + height + _GAP) * (place // across)
        _label(pen, (left, top), result, material, pitch)
        painted = pictures.FRACTION.paint(summary.abundances[..., material], summary.background)
        painted = painted.resize((width, height), Image.Resampling.NEAREST).convert("RGBA")
        picture.paste(painted, (left, top + _LINE), painted)
    left, top, bottom = _WIDTH - _RIGHT - _BAR + _GAP, _LINE, picture.height - _GAP
    ramp = np.linspace(1, 0, bottom - top)[:, None].repeat(12, axis=1)
    picture.paste(pictures.FRACTION.paint(ramp).convert("RGB"), (left, top))
    for text, y in (("1", top), ("0.5", (top + bottom) / 2), ("0", bottom)):
        pen.text((left + 17, y), text, _INK, _font(), "lm")
    _write_upwards(picture, "Abundance", left + 42, top - 20, bottom + 16)
    return picture


def _legend(result: Record, summary: Summary) -> Picture:
    across, down = _layout(len(result.names))
    pitch, (picture, pen) = (_WIDTH - _LEFT - _RIGHT) // across, _sheet(down * _LINE)
    for place, material in enumerate(summary.order):
        corner = _LEFT + pitch * (place % across), _LINE * (place // across)
        _label(pen, corner, result, material, pitch)
    return picture


def _layout(count: int) -> tuple[int, int]:
    down = ceil(count / 6)
    return ceil(count / down), down


def _label(pen: Any, corner: tuple[int, int], result: Record, material: int, room: int) -> None:
    colour = pictures.material_colours(material + 1)[-1]
    _key(pen, corner, shortened(result.names[material], room // 9), colour)


def _footnote(text: str, colour: str) -> Picture:
    picture, pen = _sheet(_LINE + 8)
    _key(pen, (_LEFT, 6), text, colour)
    return picture


def _key(pen: Any, corner: tuple[int, int], text: str, colour: str) -> None:
    left, top = corner
    pen.rectangle((left, top + 6, left + 10, top + 16), colour)
    pen.text((left + 17, top + 11), text, _INK, _font(), "lm")


def _write_upwards(picture: Picture, text: str, left: int, top: int, bottom: int) -> None:
    strip = Image.new("RGB", (bottom - top, 18), "white")
    ImageDraw.Draw(strip).text((strip.width / 2, 9), text, _INK, _font(), "mm")
    picture.paste(strip.transpose(Image.Transpose.ROTATE_90), (left, top))


def _sheet(height: int) -> tuple[Picture, ImageDraw.ImageDraw]:
    picture = Image.new("RGB", (_WIDTH, height), "white")
    return picture, ImageDraw.Draw(picture)


@cache
def _font() -> Any:
    """The one that comes with matplotlib, since Pillow's own has few letters beyond English."""
    spec = find_spec("matplotlib")
    path = Path((spec and spec.origin) or "").parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    return ImageFont.truetype(path, 13) if path.is_file() else ImageFont.load_default(13)
