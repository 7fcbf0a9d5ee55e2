"""What each of the report's charts shows."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from hsi_models.results.record import Map, Record
from hsi_models.results.report.axis import BandAxis
from hsi_models.results.report.pictures import material_colours
from hsi_models.results.report.plot import Axis, Mark, Plot
from hsi_models.results.report.sentences import shortened

_MOST_POINTS = 8000
_MOST_BARS = 200
_FEW_BANDS = 40


def bands_per_point(result: Record) -> int:
    return ceil(result.endmembers.size / _MOST_POINTS)


def spectra(result: Record, axis: BandAxis) -> Plot:
    curves = result.endmembers, result.endmember_std
    places, means, stds = axis.arrange(*curves, run=bands_per_point(result))
    colours = material_colours(len(means))
    lows, highs = means - 2 * stds, means + 2 * stds
    bands = [
        Mark(places, high, "band", colour, low)
        for low, high, colour in zip(lows, highs, colours, strict=True)
    ]
    lines = [Mark(places, mean, "line", colours[k]) for k, mean in enumerate(means)]
    dots = [replace(line, style="dots") for line in lines if len(places) < _FEW_BANDS]
    return Plot(along(axis), values_axis(means, lows, highs), [*bands, *lines, *dots])


def along(axis: BandAxis) -> Axis:
    return Axis.about(axis.label, axis.places, margin=0.01, whole=axis.symbol is None)


def values_axis(*spectra: Map) -> Axis:
    return Axis.about("Value, in the scene's units", *spectra)


def noise(result: Record, axis: BandAxis) -> Plot:
    places, std = axis.arrange(result.noise_std)
    return Plot(along(axis), Axis.about("Standard deviation", std, [0]), [Mark(places, std)])


def convergence(result: Record) -> Plot:
    change = np.array([entry.get("change", np.nan) for entry in result.history], float)
    line = Mark(np.arange(1.0, len(change) + 1), np.log10(np.where(change > 0, change, np.nan)))
    powers = np.floor(line.y), np.ceil(line.y)
    return Plot(
        Axis.about("Turbo iteration", line.x, whole=True),
        Axis.about("Change", *powers, whole=True, text=lambda power: f"1e{power:.0f}"),
        [line, replace(line, style="dots")] if len(change) < 100 else [line],
    )


def order_scores(result: Record) -> Plot:
    """Each score less the best. A spot marks the number chosen."""
    counts, scores = np.array(sorted(result.order_scores.items()), float).T
    line = Mark(counts, scores - scores[np.isfinite(scores)].max(initial=-np.finfo(float).max))
    chosen = counts == len(result.names)
    return Plot(
        Axis.about("Number of materials", counts, whole=True),
        Axis.about("Score, less the best", line.y),
        [line, replace(line, style="dots"), Mark(counts[chosen], line.y[chosen], "spot")],
    )


def distribution(result: Record, abundances: Map, colours: Sequence[str]) -> Plot:
    """What stands in for maps, given (pixels, materials) that have no grid. NaN is left out."""
    names = () if result.samples is None else result.samples.names
    if len(abundances) == len(names) <= _MOST_BARS:
        return _stacks(names, abundances, colours)
    marks = []
    for values, colour in zip(abundances.T, colours, strict=True):
        counts, edges = np.histogram(values.clip(0, 1), 25, (0, 1))
        heights = 100 * counts / max(counts.sum(), 1)
        marks.append(Mark(edges.repeat(2)[1:-1], heights.repeat(2), "line", colour))
    label = "Samples (%)" if result.samples else "Pixels (%)"
    up = Axis.about(label, [0], *(mark.y for mark in marks))
    return Plot(Axis.about("Abundance", [0, 1], margin=0), up, marks)


def _stacks(names: tuple[str, ...], abundances: Map, colours: Sequence[str]) -> Plot:
    """A stack for each sample, in the order of the table."""
    sides = (np.arange(1, len(names) + 1)[:, None] + [-0.45, 0.45, np.nan]).ravel()
    levels = np.cumsum([np.zeros(len(names)), *abundances.T], axis=0).repeat(3, axis=1)
    marks = [Mark(sides, levels[k + 1], "area", c, levels[k]) for k, c in enumerate(colours)]
    across = Axis.about("Sample, in the table's order", sides, margin=0.005, whole=True)
    if len(names) <= 6:
        across = replace(across, ticks={k: shortened(name, 9) for k, name in enumerate(names, 1)})
    return Plot(across, Axis.about("Abundance", levels, [0, 1], margin=0), marks)
