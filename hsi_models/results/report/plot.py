"""A chart as lines and areas in a unit square, which SVG and Pillow can both draw.

Importing matplotlib would take longer than unmixing a small scene.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import ceil, floor, log10
from typing import Literal, Self

import numpy as np

from hsi_models.results.record import Map

Style = Literal["line", "bold", "dashed", "dots", "spot", "band", "area"]

SVG_UNITS = 10_000


def _plain(value: float) -> str:
    """As short as may be: 0.25, 1200, 1.5e6, 2e-5."""
    return f"{value:.6g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: dict[float, str]

    @classmethod
    def about(
        cls,
        label: str,
        *values: Map | Sequence[float],
        margin: float = 0.04,
        whole: bool = False,
        text: Callable[[float], str] = _plain,
    ) -> Self:
        """One that holds the finite values, with a few round ticks, `whole` if asked."""
        finite = np.concatenate([np.ravel(each) for each in values]).astype(float)
        finite = finite[np.isfinite(finite)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
        if not high - low > 1e-9 * abs(high) + 1e-300:
            half = 1.0 if whole else abs(high) / 2 or 1.0
            low, high = low - half, high + half
        low, high = low - margin * (high - low), high + margin * (high - low)
        rough = max((high - low) / 8, float(whole))
        power = 10.0 ** floor(log10(rough))
        unit = next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= rough)
        places = [k * unit for k in range(ceil(low / unit), floor(high / unit) + 1)]
        return cls(label, low, high, {place: text(place) for place in places})

    def share(self, values: Map | float) -> Map:
        """How far along the axis, from 0 to 1."""
        return np.asarray((np.asarray(values, float) - self.low) / (self.high - self.low))


@dataclass(frozen=True)
class Mark:
    """A curve, which breaks at NaN. With a `base`, it is the area between the two."""

    x: Map
    y: Map
    style: Style = "line"
    colour: str | None = None
    """None is that of the text."""
    base: Map | None = None


@dataclass(frozen=True)
class Plot:
    x: Axis
    y: Axis
    marks: Sequence[Mark]

    def pieces(self, mark: Mark) -> Iterator[Map]:
        """Each unbroken run or outline, as (points, 2): right and down from the top left."""
        edges = [mark.y] if mark.base is None else [mark.y, mark.base]
        points = np.column_stack([self.x.share(mark.x), *(1 - self.y.share(y) for y in edges)])
        drawn = np.flatnonzero(np.isfinite(points).all(axis=1))
        apart = np.diff(drawn) > (mark.style not in ("dots", "spot"))
        for run in np.split(points[drawn], 1 + np.flatnonzero(apart)) if drawn.size else ():
            yield run if mark.base is None else np.vstack([run[:, :2], run[::-1, ::2]])

    def path(self, mark: Mark) -> str:
        """The `d` of an SVG path. The step of no length makes a dot of a point that is alone."""
        runs = (np.rint(SVG_UNITS * run).astype(int).ravel().tolist() for run in self.pieces(mark))
        return "".join(f"M{' '.join(map(str, run))}h0" for run in runs)
