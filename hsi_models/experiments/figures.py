"""The kinds of figure that an experiment can ask for."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from textwrap import fill
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from hsi_models.experiments.config import Point, as_point
from hsi_models.experiments.methods import Estimate
from hsi_models.experiments.scenes import Case
from hsi_models.experiments.summary import Column, Summary
from hsi_models.results.record import Map
from hsi_models.scoring import match, to_shares
from hsi_models.synthetic import Truth

_STYLE: dict[Any, Any] = {"font.size": 9, "axes.titlesize": 9, "text.parse_math": False}
_MARKERS = "os^vD<>ph*"
_LOWEST_DB = -100
"""An exact answer would squeeze every other line against the top."""
_AXIS_LABELS = {
    "snr": "SNR (dB)",
    "n": "materials N",
    "sparsity": "sparsity K",
    "purity": "pixel purity P",
    "log10_alpha": "concentration, log10 alpha",
}


@dataclass(frozen=True)
class Example:
    """The first case at a point of the sweep, and what each method made of it."""

    case: Case
    estimates: dict[str, Estimate]


def draw_figure(summary: Summary, examples: dict[Point, Example], path: Path) -> None:
    kind = summary.experiment.figure
    with matplotlib.rc_context(_STYLE):
        figure = Figure(layout="constrained")
        shown = {point: example for point, example in examples.items() if example.estimates}
        if kind == "maps" and shown:
            _maps(figure, *shown.values())
        elif shown:
            _sheet(figure, shown, summary.experiment.methods)
        elif summary.columns:
            {"lines": _lines, "grid": _grid}.get(kind, _dots)(figure, summary)
        title = f"{summary.experiment.description} (trials: {summary.experiment.trials})"
        figure.suptitle(fill(title, int(11 * figure.get_figwidth())))
        figure.savefig(path, dpi=120)


def _panels(figure: Figure, rows: int, cols: int, width: float, height: float) -> Any:
    figure.set_size_inches(width * cols + 1.6, height * rows + 0.6)
    return figure.subplots(rows, cols, squeeze=False)


def _style(index: int) -> dict[str, Any]:
    return {"color": f"C{index}", "marker": _MARKERS[index % len(_MARKERS)], "markersize": 4}


def _legend(figure: Figure) -> None:
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    figure.legend(lines.values(), lines.keys(), loc="outside right center", frameon=False)


def _lines(figure: Figure, summary: Summary) -> None:
    """Each column against the last swept setting, with a row for each level of the others."""
    *others, (swept, levels) = summary.experiment.sweep.items()
    methods = summary.experiment.methods
    floors = [column for column in summary.columns if column.name == "floor"]
    columns = [c for c in summary.columns if c.name not in ("floor", "above_floor")]
    columns = columns or summary.columns
    numeric = all(type(level) in (int, float) and np.isfinite(level) for level in levels)
    ticks = levels if numeric else as_point(levels)
    stems = list(dict.fromkeys(point[:-1] for point in summary.points))
    for stem, row in zip(stems, _panels(figure, len(stems), len(columns), 3.6, 3.2), strict=True):
        points = [(*stem, level) for level in as_point(levels)]
        title = ", ".join(f"{name} = {at}" for (name, _), at in zip(others, stem, strict=True))
        for column, axes in zip(columns, row, strict=True):
            for index, method in enumerate(methods):
                values = [summary.value(point, method, column) for point in points]
                axes.plot(ticks, np.maximum(values, _LOWEST_DB), label=method, **_style(index))
            if floors and column.name == "nmse_s":
                values = [summary.value(point, methods[0], floors[0]) for point in points]
                axes.plot(ticks, values, "k_--", label="floor")
            axes.set(xlabel=_AXIS_LABELS.get(swept, swept), ylabel=column.heading, title=title)
            axes.set_xticks(ticks)
            axes.grid(alpha=0.3)
            if column.name == "seconds":
                axes.set_yscale("log")
                axes.yaxis.set_major_formatter("{x:g}")
                axes.tick_params(which="minor", labelleft=False)
            elif axes.dataLim.ymin <= _LOWEST_DB:
                axes.set_ylabel(f"{column.heading}, cut off at {_LOWEST_DB}")
    _legend(figure)


def _grid(figure: Figure, summary: Summary) -> None:
    """The first column over the two swept settings, with a panel for each method."""
    (up, ys), (across, xs) = ((k, as_point(v)) for k, v in summary.experiment.sweep.items())
    methods, column = summary.experiment.methods, summary.columns[0]
    values = np.ma.masked_invalid(
        [[[summary.value((y, x), method, column) for x in xs] for y in ys] for method in methods]
    )
    is_rate = column.measure.if_failed == 0 and column.statistic != "sum"
    low, high = (0, 1) if is_rate else (values.min(), values.max())
    cols = min(len(methods), 2 if len(methods) == 4 else 3)
    panels = _panels(figure, -(-len(methods) // cols), cols, 3.0, 3.0)
    for method, shown, axes in zip(methods, values, panels.flat, strict=False):
        colours = "viridis" if is_rate else "viridis_r"
        image = axes.imshow(shown, colours, vmin=low, vmax=high, origin="lower", aspect="auto")
        axes.set_xticks(range(len(xs)), xs, rotation=90 * (len("".join(xs)) > 25))
        axes.set_yticks(range(len(ys)), ys)
        axes.set_title(method)
        axes.set(xlabel=_AXIS_LABELS.get(across, across), ylabel=_AXIS_LABELS.get(up, up))
    for axes in panels.flat[len(methods) :]:
        axes.set_axis_off()
    figure.colorbar(image, ax=panels, label=column.heading)


def _dots(figure: Figure, summary: Summary) -> None:
    """Every trial as a dot, with a panel for each measure."""
    methods, points = summary.experiment.methods, summary.points
    columns = list(dict.fromkeys(Column(column.name, "median") for column in summary.columns))
    panels = _panels(figure, 1, len(columns), 3.0, max(2.5, 0.13 * len(points) * len(methods) + 1))
    figure.set_figwidth(figure.get_figwidth() + 1.5)
    for column, axes in zip(columns, panels[0], strict=True):
        for row, point in enumerate(points):
            axes.axhspan(row - 0.5, row + 0.5, color="0.95" if row % 2 else "white", linewidth=0)
            for index, method in enumerate(methods):
                samples = summary.samples(point, method, column)
                # Spread out, so that equal values can be counted.
                spread = np.linspace(0.15, 0.85, len(samples) + 2)[1:-1]
                heights = row - 0.5 + (index + spread) / len(methods)
                axes.plot(samples, heights, linestyle="", label=method, alpha=0.8, **_style(index))
        axes.set(xlabel=column.quantity, yticks=[], ylim=(len(points) - 0.5, -0.5))
    panels[0, 0].set_yticks(range(len(points)), [", ".join(point) for point in points])
    panels[0, 0].set_ylabel(", ".join(_AXIS_LABELS.get(k, k) for k in summary.experiment.sweep))
    _legend(figure)


def _maps(figure: Figure, example: Example) -> None:
    """The first trial: a column for each material, with its spectra above each method's map."""
    case, truth = example.case, example.case.truth
    rows: dict[str, tuple[Map, Map | None]] = {}
    if truth is not None:
        rows["reference"] = truth.endmembers, truth.abundances
    for method, estimate in example.estimates.items():
        spectra, maps = estimate.endmembers, estimate.abundances
        if isinstance(truth, Truth) and truth.shares:
            maps = to_shares(maps, spectra)
        guide = next(iter(rows.values()), (spectra, None))[0]
        first = match(guide[: len(spectra)], spectra).tolist()
        order = [*first, *(index for index in range(len(spectra)) if index not in first)]
        rows[method] = spectra[order], maps[..., order]

    mapped = {name: maps for name, (_, maps) in rows.items() if maps is not None}
    count = max(len(spectra) for spectra, _ in rows.values())
    top, *below = panels = _panels(figure, 1 + len(mapped), count, 1.9, 1.6)
    for index, (name, (spectra, _)) in enumerate(rows.items(), -(truth is not None)):
        style = {"color": "k", "linestyle": "--", "zorder": 3} if name == "reference" else {}
        for spectrum, axes in zip(spectra, top, strict=False):
            unit = spectrum / (np.sqrt(np.nansum(spectrum**2)) or 1)
            axes.plot(unit, label=name, linewidth=1, **{"color": f"C{index % 10}", **style})
    for number, axes in enumerate(top):
        axes.set(title="".join(case.names[number : number + 1]), xlabel="band", yticks=[])
    top[0].set_ylabel("at unit length")
    for (name, maps), row in zip(mapped.items(), below, strict=True):
        for layer, axes in zip(np.moveaxis(maps, -1, 0), row, strict=False):
            image = axes.imshow(np.atleast_2d(layer), vmin=0, vmax=1, interpolation="nearest")
        row[0].set_ylabel(name)
    for axes in panels[1:].flat:
        axes.set(xticks=[], yticks=[], frame_on=False)
    figure.colorbar(image, ax=panels[-1], location="bottom", shrink=0.4, aspect=30)
    _legend(figure)


def _sheet(figure: Figure, examples: dict[Point, Example], methods: list[str]) -> None:
    """A row for each scene: each method's spectra, and its maps in the same colours."""
    panels = _panels(figure, len(examples), 2 * len(methods), 1.5, 1.25)
    for (point, example), row in zip(examples.items(), panels, strict=True):
        case = example.case
        grid = case.entry.valid if case.entry else None
        guide = (case.truth or next(iter(example.estimates.values()))).endmembers
        for method, curves, picture in zip(methods, row[::2], row[1::2], strict=True):
            if (estimate := example.estimates.get(method)) is None:
                continue
            first = match(guide[: len(estimate.endmembers)], estimate.endmembers).tolist()
            order = [*first, *(k for k in range(len(estimate.endmembers)) if k not in first)]
            colours = to_rgba_array([f"C{k % 10}" for k in range(len(order))])[:, :3]
            for k, spectrum in enumerate(estimate.endmembers[order]):
                curves.plot(spectrum, color=colours[k], linewidth=0.8)
                if case.truth is not None and k < len(guide):
                    scale = np.sqrt(np.nansum(spectrum**2) / np.sum(guide[k] ** 2))
                    curves.plot(scale * guide[k], ":", color=colours[k], linewidth=0.8)
            image = (estimate.abundances[..., order] @ colours).clip(0, 1)
            if grid is not None:
                image, pixels = np.ones((*grid.shape, 3)), image
                image[grid] = pixels
            elif image.ndim == 2:
                side = int(np.sqrt(len(image)))
                image = image[: side * side].reshape(side, side, 3)
            picture.imshow(image, interpolation="nearest")
        row[0].set_ylabel(", ".join(point)[:18])
    for method, axes in zip(methods, panels[0, ::2], strict=True):
        axes.set_title(method)
    for axes in panels.flat:
        axes.set(xticks=[], yticks=[])
