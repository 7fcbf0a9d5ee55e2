"""The report's charts, and the one-page overview."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from math import ceil
from pathlib import Path
from typing import Any
from zlib import Z_RLE

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hsi_models.results.record import Record
from hsi_models.results.report.axis import BandAxis
from hsi_models.results.report.pictures import data_uri, material_colours
from hsi_models.results.report.survey import Survey

NARROW, WIDE = (4.9, 2.7), (10, 3.8)

_MOST_POINTS = 8000
_MOST_BARS = 200
_NO_METADATA = dict.fromkeys(["Creator", "Date", "Type"])
_INK = "#39424e"
_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#aab2bd",
    "axes.grid": True,
    "axes.labelcolor": _INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titley": 1,  # Placing a title by itself would measure every tick again.
    "axes.xmargin": 0.01,
    "font.size": 9,
    "grid.color": "#eceff3",
    "lines.linewidth": 1.4,
    "svg.hashsalt": "hutamp",
    "text.parse_math": False,  # A dollar in a material's name is only a dollar.
    "xtick.color": _INK,
    "ytick.color": _INK,
}


def chart_uris(draw: Callable[[Axes], None], *sizes: tuple[float, float]) -> list[str]:
    """Draw one chart, and return it at each size as an SVG for the `src` of an image."""
    uris = []
    with _figure(*sizes[0]) as figure:
        draw(axes := figure.add_axes((0, 0, 1, 1)))
        for width, height in sizes:
            figure.set_size_inches(width, height)
            # Fixed margins and labels, since automatic layout draws everything twice.
            axes.set_position((0.8 / width, 0.5 / height, 1 - 0.95 / width, 1 - 0.7 / height))
            axes.xaxis.set_label_coords(0.5, -0.27 / (height - 0.7))
            axes.yaxis.set_label_coords(-0.6 / (width - 0.95), 0.5)
            buffer = BytesIO()
            figure.savefig(buffer, format="svg", metadata=_NO_METADATA)
            uris.append(data_uri(buffer, "image/svg+xml"))
    return uris


def bands_per_point(result: Record) -> int:
    return ceil(result.endmembers.size / _MOST_POINTS)


def draw_spectra(result: Record, axis: BandAxis, axes: Axes) -> None:
    curves = result.endmembers, result.endmember_std
    position, spectra, stds = axis.arrange(*curves, run=bands_per_point(result))
    for spectrum, std, colour in zip(spectra, stds, material_colours(len(spectra)), strict=True):
        low, high = spectrum - 2 * std, spectrum + 2 * std
        axes.fill_between(position, low, high, color=colour, alpha=0.25, linewidth=0)
        axes.plot(position, spectrum, color=colour, marker="." if len(position) < 40 else "")
    axes.set(xlabel=axis.label, ylabel="Value, in the scene's units")


def draw_noise(result: Record, axis: BandAxis, axes: Axes) -> None:
    position, noise = axis.arrange(result.noise_std)
    axes.plot(position, noise, color=_INK)
    axes.update_datalim([(position[0], 0)])
    axes.set(xlabel=axis.label, ylabel="Standard deviation", ylim=(0, None))


def draw_convergence(result: Record, axes: Axes) -> None:
    change = np.array([entry.get("change", np.nan) for entry in result.history], float)
    change[change <= 0] = np.nan
    style = ".-" if len(change) < 100 else "-"
    axes.plot(np.arange(1, len(change) + 1), np.log10(change), style, color=_INK, markersize=4)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.yaxis.set_major_formatter(lambda exponent, _: f"{10**exponent:.2g}")
    axes.set(xlabel="Turbo iteration", ylabel="Change")


def draw_order_scores(result: Record, axes: Axes) -> None:
    counts, chosen = sorted(result.order_scores), len(result.names)
    axes.plot(counts, [result.order_scores[count] for count in counts], ".-", color=_INK)
    if chosen in counts:
        axes.plot(chosen, result.order_scores[chosen], "o", color="#d55e00", markersize=8)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.ticklabel_format(axis="y", scilimits=(-3, 4))
    axes.set(xlabel="Number of materials", ylabel="Score", xmargin=0.05)


def draw_distribution(result: Record, survey: Survey, axes: Axes) -> None:
    """What stands in for the maps of pixels that have no grid."""
    if result.samples is not None and len(result.samples.names) <= _MOST_BARS:
        return _draw_samples(result.samples.names, survey, axes)
    layers = survey.abundances[:, 0].T
    for values, colour in zip(layers, material_colours(len(layers)), strict=True):
        counts, edges = np.histogram(values.clip(0, 1), 25, (0, 1))
        axes.stairs(100 * counts / max(counts.sum(), 1), edges, color=colour, linewidth=1.4)
    axes.set(xlabel="Abundance", ylabel="Samples (%)" if result.samples else "Pixels (%)")


def _draw_samples(names: tuple[str, ...], survey: Survey, axes: Axes) -> None:
    """A stack for each sample, in the order of the table."""
    edges, floor = np.arange(len(names) + 1) + 0.5, np.zeros(len(names))
    colours = material_colours(len(survey.order))
    for material in survey.order:
        top = floor + np.nan_to_num(survey.abundances[:, 0, material])
        axes.stairs(top, edges, baseline=floor, fill=True, color=colours[material])
        floor = top
    axes.vlines(edges, 0, floor.max(), color="white", linewidth=min(1, 40 / len(names)))
    if len(names) <= 6:
        axes.set_xticks(edges[1:] - 0.5, [shortened(name, 9) for name in names])
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Sample, in the table's order", ylabel="Abundance", ylim=(0, floor.max() or 1))


def write_overview(result: Record, survey: Survey, axis: BandAxis, path: Path) -> None:
    """Write a PNG with the spectra above the abundance maps."""
    count = len(result.names)
    across = ceil(count / ceil(count / 6))
    names = [shortened(name, 100 // max(across, 3)) for name in result.names]
    has_grid = len(result.pixel_shape) == 2
    rows, cols = survey.abundances.shape[:2]
    map_height = float(np.clip(9 / across * rows / cols, 0.8, 3.2))
    lower = ceil(count / across) * (map_height + 0.35) if has_grid else 2.6
    height = 4.2 + lower
    with _figure(11, height) as figure:
        axes = figure.add_axes((0.08, (lower + 0.75) / height, 0.9, 3.2 / height))
        draw_spectra(result, axis, axes)
        if has_grid:
            _draw_maps(figure, survey, names, across, top=(lower - 0.1) / height)
        else:
            lines = [axes.lines[number] for number in survey.order]
            axes.legend(lines, [names[n] for n in survey.order], ncols=across, frameon=False)
            draw_distribution(
                result, survey, figure.add_axes((0.08, 0.55 / height, 0.9, 2.1 / height))
            )
        figure.savefig(path, dpi=100, pil_kwargs={"compress_level": 1, "compress_type": Z_RLE})


def _draw_maps(figure: Figure, survey: Survey, names: list[str], across: int, top: float) -> None:
    bottom = 0.2 / figure.get_figheight()
    grid = figure.add_gridspec(
        ceil(len(names) / across),
        across,
        left=0.08,
        right=0.92,
        bottom=bottom,
        top=top,
        wspace=0.06,
    )
    colours = material_colours(len(names))
    for place, number in enumerate(survey.order):
        axes = figure.add_subplot(grid[place])
        image = axes.imshow(
            survey.abundances[..., number], "viridis", vmin=0, vmax=1, interpolation="nearest"
        )
        axes.set_title(names[number], color=colours[number], fontweight="bold")
        axes.set_axis_off()
    bar = figure.add_axes((0.935, bottom, 0.012, top - bottom))
    figure.colorbar(image, bar, ticks=[0, 0.5, 1], label="Abundance")


def shortened(name: str, limit: int) -> str:
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    # Names often differ only in their last few letters.
    return name if len(name) <= limit else f"{name[: limit - 6]}…{name[-4:]}"


@contextmanager
def _figure(width: float, height: float) -> Iterator[Figure]:
    """A figure in the report's style, whatever the user's matplotlib settings are."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield Figure(figsize=(width, height))
