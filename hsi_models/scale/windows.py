"""Cut a scene into rectangles. The cuts depend on its shape alone, and so does the result."""

from dataclasses import dataclass
from itertools import pairwise
from math import isqrt
from typing import NamedTuple, Self

import numpy as np

from hsi_models.scenes.cube import Floats
from hsi_models.scenes.gathering import Places, from_cube
from hsi_models.scenes.scene import Scene
from hsi_models.scenes.screening import Flags, Screening
from hsi_models.transforms import Transform

_MOST_VALUES = 1 << 24
"""In any one rectangle, so that a scene of very many bands is cut more finely."""


class Window(NamedTuple):
    top: int
    bottom: int
    left: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def within(self, outer: "Window") -> tuple[slice, slice]:
        """Where this window lies in an array that holds `outer`."""
        return (
            slice(self.top - outer.top, self.bottom - outer.top),
            slice(self.left - outer.left, self.right - outer.left),
        )

    def grown(self, margin: int, limit: "Window") -> "Window":
        return Window(
            max(self.top - margin, limit.top),
            min(self.bottom + margin, limit.bottom),
            max(self.left - margin, limit.left),
            min(self.right + margin, limit.right),
        )

    def edges(self, area: int, aspect: int = 1) -> tuple[list[int], list[int]]:
        """The rows and columns at which `split` cuts, from first to last."""
        rows, cols = self.shape
        height = min(rows, max(1, isqrt(area // aspect)))
        across = _even_cuts(self.left, self.right, area // height)
        width = -(-cols // (len(across) - 1))
        return _even_cuts(self.top, self.bottom, area // width), across

    def split(self, area: int, aspect: int = 1) -> list["Window"]:
        """Even pieces of at most `area` pixels, `aspect` times as wide as high if there is room."""
        down, across = self.edges(area, aspect)
        return [Window(*rows, *cols) for rows in pairwise(down) for cols in pairwise(across)]

    @classmethod
    def around(cls, windows: list[Self]) -> Self:
        tops, bottoms, lefts, rights = zip(*windows, strict=True)
        return cls(min(tops), max(bottoms), min(lefts), max(rights))


def _even_cuts(start: int, stop: int, longest: int) -> list[int]:
    count = -(-(stop - start) // longest)
    return [start + (stop - start) * k // count for k in range(count + 1)]


def split_scene(scene: Scene, area: int, aspect: int = 1) -> list[Window]:
    rows, cols, bands = scene.shape
    return Window(0, rows, 0, cols).split(min(area, _MOST_VALUES // bands), aspect)


@dataclass(frozen=True, eq=False)
class Reader:
    """A screened scene. It pickles without its pixels, so that a worker reads its own."""

    scene: Scene
    screening: Screening
    transform: Transform | None = None

    @property
    def whole(self) -> Window:
        return Window(0, self.scene.shape[0], 0, self.scene.shape[1])

    def read(self, window: Window) -> tuple[Floats, Flags]:
        """The usable bands, and which pixels are valid."""
        return self._clean(self.scene.read(*window.slices))

    def pick(self, window: Window, wanted: Flags) -> tuple[Floats, Flags]:
        """The valid pixels among those flagged in a window, as rows, and where in it they lie."""
        cube = self.scene.data
        found = wanted & cube.unmasked(*window.slices)
        rows, cols = np.nonzero(found)
        (values,) = from_cube(cube, [(Places(rows + window.top, cols + window.left), None)])
        values, valid = self._clean(values)
        found[rows, cols] = valid
        return values if valid.all() else values[valid], found

    def _clean(self, block: Floats) -> tuple[Floats, Flags]:
        values, valid = self.screening.clean(block)
        return self.transform.forward(values) if self.transform else values, valid
