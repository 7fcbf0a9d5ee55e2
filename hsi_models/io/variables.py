"""Find the cube among a file's named arrays, and work out which way round it is."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError
from hsi_models.io.bands import GOOD_BAND_NAMES, WAVELENGTH_NAMES, per_band, to_nanometres
from hsi_models.io.stores import Layout
from hsi_models.scenes.cube import MAX_BANDS, Cube, Floats, check_cube
from hsi_models.scenes.scene import Scene

# Variables that give the image's size, and the order of pixels that their users follow.
_GRIDS = (
    ("nrow", "ncol", "column"),
    ("nrows", "ncols", "column"),
    ("h", "w", "row"),
    ("lines", "cols", None),
    ("rows", "cols", None),
    ("height", "width", None),
)
_MEASUREMENTS = ("reflectance", "radiance")


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What the user says to settle what a file leaves open."""

    variable: str | None = None
    band_axis: int | None = None
    pixel_order: str | None = None
    wavelength_units: str | None = None
    one_band: bool = False
    """Whether a matrix is an image, as a mask is, and not a table of spectra."""


@dataclass(frozen=True)
class Choice:
    """The array that is the cube, and how to see it."""

    name: str
    layout: Layout
    has_grid: bool = True
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Variables:
    """The numeric arrays of a file, known by shape until one is loaded."""

    shapes: Mapping[str, tuple[int, ...]]
    load: Callable[[str], NDArray[Any]]
    bands_first: bool = False
    """Whether a matrix is usually bands x pixels, as in MATLAB."""

    def pick(self, variable: str | None) -> str:
        """Name the cube: the user's choice, or the only array that could be one."""
        arrays = {name: s for name, s in self.shapes.items() if len(s) in (2, 3)}
        if variable is not None:
            named = [name for name in arrays if variable.strip("/") in (name, _leaf(name))]
            if variable in arrays or len(named) == 1:
                return variable if variable in arrays else named[0]
            raise InputError(
                f"there is no one 2-D or 3-D array {variable!r}; "
                f"with --variable choose from {_listing(arrays or self.shapes)}"
            )
        cubes = [name for name, shape in arrays.items() if len(shape) == 3]
        matrices = [name for name, shape in arrays.items() if len(shape) == 2 and min(shape) > 1]
        gridded = [name for name in matrices if self._grid(arrays[name])]
        if {"A", "Y"} <= set(gridded):  # benchmarks keep the true abundances beside the cube
            gridded.remove("A")
        found = [n for n in cubes if _leaf(n).lower() in _MEASUREMENTS] or cubes + gridded
        found = found or matrices or list(arrays if len(self.shapes) == 1 else ())
        if len(found) == 1:
            return found[0]
        if found:
            choices = _listing({name: arrays[name] for name in found})
            raise InputError(f"several arrays could be the cube; with --variable choose {choices}")
        raise InputError(
            f"there is no cube among its arrays ({_listing(self.shapes)}); "
            "save one of (rows, cols, bands) or (pixels, bands), not inside a struct or cell"
        )

    def arrange(self, name: str, hints: Hints) -> Choice:
        """Decide which axes of an array are its rows, columns and bands."""
        shape = self.shapes[name]
        if hints.one_band and len(shape) == 2:
            return Choice(name, Layout((shape[0], shape[1], 1), (0, 1, 2)))
        axis = hints.band_axis
        if axis is not None:
            if not -len(shape) <= axis < len(shape):
                raise InputError(f"the array has no axis {axis}; give --band-axis from 0 up")
            axis %= len(shape)
        elif (wavelengths := self.vector_name(WAVELENGTH_NAMES)) is not None:
            fitting = [i for i, n in enumerate(shape) if n == math.prod(self.shapes[wavelengths])]
            axis = fitting[0] if len(fitting) == 1 else None
        if len(shape) == 3:
            return _arrange_cube(name, shape, axis)
        return self._arrange_matrix(name, shape, axis, hints.pixel_order)

    def _arrange_matrix(
        self, name: str, shape: tuple[int, ...], axis: int | None, order: str | None
    ) -> Choice:
        grid = self._grid(shape if axis is None else (shape[1 - axis],))
        notes: tuple[str, ...] = ()
        if grid is None:
            if self._grid(None):
                notes += ("The file's image size does not fit the array, so there is no grid.",)
            if axis is None:
                axis = int(np.argmin(shape)) if self.bands_first else 1
                if self.bands_first or shape[0] < shape[1]:
                    notes += (_axis_note(shape, axis, 1 - axis),)
            rows, cols, order = shape[1 - axis], 1, "row"
        else:
            rows, cols, usual = grid
            order = order or usual
            if order is None:
                raise InputError(
                    f"it does not say how the pixels of {name!r} run; "
                    "give --pixel-order column (as MATLAB reshapes) or row (as NumPy does)"
                )
            if axis is None:
                fitting = [i for i in (0, 1) if shape[1 - i] == rows * cols]
                axis = fitting[0 if self.bands_first else -1]
        pixels = (0, 1) if order == "row" else (1, 0)
        layout = Layout((rows, cols, shape[axis]), (*pixels, 2) if axis else (2, *pixels), True)
        return Choice(name, layout, grid is not None, notes)

    def _grid(self, pixels: tuple[int, ...] | None) -> tuple[int, int, str | None] | None:
        """Find the image's size, if it gives one of these counts of pixels."""
        for *names, order in _GRIDS:
            sizes = [self.vector((str(name),), longest=1) for name in names]
            whole = [int(s[0]) for s in sizes if s is not None and s[0] >= 1 and s[0].is_integer()]
            if len(whole) == 2 and (pixels is None or whole[0] * whole[1] in pixels):
                return whole[0], whole[1], order
        return None

    def vector_name(self, names: Iterable[str], longest: int = MAX_BANDS) -> str | None:
        """Find the first of these names, in any group or letter case, that is a short vector."""
        for wanted in names:
            for name, shape in self.shapes.items():
                is_vector = 1 <= math.prod(shape) == max(shape, default=1) <= longest
                if is_vector and _leaf(name).lower() == wanted:
                    return name
        return None

    def vector(self, names: Iterable[str], longest: int = MAX_BANDS) -> Floats | None:
        name = self.vector_name(names, longest)
        return None if name is None else np.asarray(self.load(name), dtype=float).ravel()

    def scene(self, choice: Choice, cube: Cube, hints: Hints, units: str | None = None) -> Scene:
        """Join the cube to what the other arrays say about its bands."""
        n_bands = cube.shape[2]
        suffix = (self.vector_name(WAVELENGTH_NAMES) or "").lower().rpartition("_")[2]
        wavelengths, notes = to_nanometres(
            self.vector(WAVELENGTH_NAMES), n_bands, units or suffix, hints.wavelength_units
        )
        good = np.ones(n_bands, bool)
        for name in GOOD_BAND_NAMES:
            flags = self.vector((name,))
            if flags is not None and (len(flags) == n_bands or name != "good_bands"):
                good &= per_band(np.nan_to_num(flags), n_bands, name) > 0
        kept = self.vector(("slectbands", "selectbands", "band_numbers"))
        if kept is not None and (len(kept) != n_bands or not (np.abs(kept) < 1e9).all()):
            kept = None
        return Scene(
            data=cube,
            wavelengths=wavelengths,
            good_bands=good,
            band_numbers=None if kept is None else kept.astype(np.int64),
            notes=choice.notes + notes,
            has_grid=choice.has_grid,
        )


def arrange_lone(shape: tuple[int, ...], dtype: np.dtype[Any], hints: Hints) -> Choice:
    """Arrange an array that comes with nothing else."""
    if len(shape) not in (2, 3):
        raise InputError(
            f"the array has the shape {shape}; give (rows, cols, bands) or (pixels, bands)"
        )
    choice = Variables({"": shape}, np.asarray).arrange("", hints)
    check_cube(choice.layout.shape, dtype)
    return choice


def _arrange_cube(name: str, shape: tuple[int, ...], axis: int | None) -> Choice:
    notes: tuple[str, ...] = ()
    if axis is None:
        axis = 2
        if shape[0] != shape[1] == shape[2]:  # a square image with its bands first looks like this
            notes = (_axis_note(shape, 2, 0),)
    rows, cols = (size for i, size in enumerate(shape) if i != axis)
    axes = [0, 1]
    axes.insert(axis, 2)
    return Choice(name, Layout((rows, cols, shape[axis]), tuple(axes)), notes=notes)


def _axis_note(shape: tuple[int, ...], axis: int, other: int) -> str:
    return (
        f"The {_size(shape)} array is taken to have {shape[axis]} bands. "
        f"If it has {shape[other]}, give --band-axis {other}."
    )


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _size(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "scalar"


def _listing(shapes: Mapping[str, tuple[int, ...]]) -> str:
    entries = [f"{name!r} ({_size(shape)})" for name, shape in shapes.items()]
    return ", ".join(entries[:12] + ["..."] * (len(entries) > 12)) or "none"
