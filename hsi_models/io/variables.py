"""Find the cube among a file's named arrays, and work out which way round it is."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.band_axis import Peek, axis_note, looks_transposed, settle_axis, size_text
from hsi_models.io.entries import meaning
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import annotate
from hsi_models.io.stores import Layout
from hsi_models.scenes.cube import MAX_BANDS, Cube, Floats, check_real, check_size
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
_RESULT = re.compile(
    r"abund|endmember|fraction|librar|resid|uncert|(?:^|_)(?:gt|unc|std|labels?|masks?)(?:_|$)"
)
_MOST_LAYERS = 32  # of a map of materials or classes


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
    load: Callable[[str], Any]
    bands_first: bool = False
    """Whether a matrix is usually bands x pixels, as in MATLAB."""

    def pick(self, hints: Hints) -> tuple[str, tuple[str, ...]]:
        """Name the cube: the user's choice, or the only array that plausibly is one."""
        arrays = {name: s for name, s in self.shapes.items() if len(s) in (2, 3)}
        if (variable := hints.variable) is not None:
            named = [name for name in arrays if variable.strip("/") in (name, _leaf(name))]
            if variable in arrays or len(named) == 1:
                return variable if variable in arrays else named[0], ()
            raise InputError(
                f"there is no one 2-D or 3-D array {variable!r}; "
                f"with --variable choose from {_listing(arrays or self.shapes)}"
            )
        wide = [name for name, shape in arrays.items() if len(shape) == 3 or min(shape) > 1]
        named = [n for n in wide if len(arrays[n]) == 3 and _leaf(n).lower() in _MEASUREMENTS]
        wide, counts = named or wide, self._band_counts(hints)
        results = {name for name in wide if _RESULT.search(_leaf(name).lower())}
        if {"A", "Y"} <= set(wide):  # benchmarks keep the true abundances beside the cube
            results.add("A")

        def is_minor(name: str) -> bool:
            others = (n for n in wide if n not in results or len(arrays[name]) == 2)
            return any(_is_layers_of(arrays[name], arrays[other], counts) for other in others)

        if hints.one_band:
            found = plausible = self._images(wide)
        else:
            found = self._images([name for name in wide if not is_minor(name)])
            found = [name for name in found if name not in results] or found
            found = [name for name in found if counts & set(arrays[name])] or found
            plausible = self._images([name for name in wide if name not in results])
        found = found or list(arrays if len(self.shapes) == 1 else ())
        if len(found) == 1:
            note = f"{found[0]!r} is taken as the cube. For another array, give --variable."
            return found[0], () if plausible in (found, []) else (note,)
        if found:
            choices = _listing({name: arrays[name] for name in found})
            raise InputError(f"several arrays could be the cube; with --variable choose {choices}")
        raise InputError(
            f"there is no cube among its arrays ({_listing(self.shapes)}); "
            "save one of (rows, cols, bands) or (pixels, bands), not inside a struct or cell"
        )

    def _images(self, names: list[str]) -> list[str]:
        """Those that have rows and columns, or else all."""
        return [n for n in names if len(self.shapes[n]) == 3 or self._grid(self.shapes[n])] or names

    def _band_counts(self, hints: Hints) -> set[int]:
        """The lengths of the lists of wavelengths."""
        if hints.n_wavelengths:
            return {hints.n_wavelengths}
        lists = (name for name in self._vectors() if meaning(_leaf(name))[0] == "wavelength")
        return {math.prod(self.shapes[name]) for name in lists} - {1}

    def arrange(self, name: str, hints: Hints, peek: Peek, *, is_promised: bool = False) -> Choice:
        """Decide which axes of an array are its rows, columns and bands."""
        shape = self.shapes[name]
        if hints.one_band and len(shape) == 2:
            return Choice(name, Layout((shape[0], shape[1], 1), (0, 1, 2)))
        if hints.band_axis is None:
            counts = {1} if hints.one_band else self._band_counts(hints)
            axes = [axis for axis, size in enumerate(shape) if size in counts]
            axes = axes[-1:] if hints.one_band else axes
        elif -len(shape) <= hints.band_axis < len(shape):
            axes = [hints.band_axis % len(shape)]
        else:
            raise InputError(f"the array has no axis {hints.band_axis}; give --band-axis from 0 up")
        axis = axes[0] if len(axes) == 1 else None
        if len(shape) == 2:
            return self._arrange_matrix(name, axis, hints.pixel_order, peek)
        notes: tuple[str, ...] = ()
        if axis is None:
            axes = axes or [0, 1, 2]
            check_size(cube_layout(shape, axes[-1]).shape)  # before any value is read
            axis, notes = settle_axis(peek, shape, axes, is_promised=is_promised)
        return Choice(name, cube_layout(shape, axis), notes=notes)

    def _arrange_matrix(self, name: str, axis: int | None, order: str | None, peek: Peek) -> Choice:
        shape = self.shapes[name]
        grid = self._grid(shape if axis is None else (shape[1 - axis],))
        notes: tuple[str, ...] = ()
        if grid is None:
            if self._grid(None):
                notes += ("The file's image size does not fit the array, so there is no grid.",)
            if axis is None:
                axis = int(np.argmin(shape)) if self.bands_first else 1
                if self.bands_first or (shape[0] <= MAX_BANDS and looks_transposed(peek, shape)):
                    notes += (axis_note(shape, axis, 1 - axis),)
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
                notes += (axis_note(shape, axis, 1 - axis),) * (len(fitting) - 1)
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

    def _vectors(self, longest: int = MAX_BANDS) -> list[str]:
        shapes = self.shapes.items()
        return [name for name, s in shapes if 1 <= math.prod(s) == max(s, default=1) <= longest]

    def vector(self, names: Iterable[str], longest: int = MAX_BANDS) -> Floats | None:
        """Load the first of these names, in any group or letter case, that is a short vector."""
        for wanted in names:
            for name in self._vectors(longest):
                if _leaf(name).lower() == wanted:
                    return np.asarray(self.load(name), dtype=float).ravel()
        return None

    def scene(
        self,
        choice: Choice,
        cube: Cube,
        hints: Hints,
        units: Callable[[str], str | None] = lambda name: None,
    ) -> Scene:
        """Join the cube to what the other arrays, which may have `units`, say about its bands."""
        n_bands = cube.shape[2]
        entries: dict[str, Any] = {}
        # Of two lists with one meaning, that which fits the cube comes first and is used.
        for name in sorted(self._vectors(), key=lambda n: math.prod(self.shapes[n]) != n_bands):
            kind = meaning(_leaf(name))[0]
            if kind is not None and kind != "band names" and _leaf(name) not in entries:
                entries[_leaf(name)] = self.load(name)
                if kind == "wavelength" and math.prod(self.shapes[name]) == n_bands:
                    entries.setdefault("wavelength units", units(name))
        kept = self.vector(("slectbands", "selectbands", "band_numbers"))
        if kept is not None and (len(kept) != n_bands or not (np.abs(kept) < 1e9).all()):
            kept = None
        scene = Scene(data=cube, notes=choice.notes, has_grid=choice.has_grid)
        numbers = None if kept is None else kept.astype(np.int64)
        return annotate(replace(scene, band_numbers=numbers), entries, hints)


def arrange_lone(
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    hints: Hints,
    peek: Peek,
    *,
    is_promised: bool = False,
) -> Choice:
    """Arrange an array that comes with nothing else."""
    if len(shape) not in (2, 3):
        raise InputError(
            f"the array has the shape {shape}; give (rows, cols, bands) or (pixels, bands)"
        )
    check_real(dtype)
    choice = Variables({"": shape}, np.asarray).arrange("", hints, peek, is_promised=is_promised)
    check_size(choice.layout.shape)
    return choice


def cube_layout(shape: tuple[int, ...], band_axis: int) -> Layout:
    """The layout of a 3-D array whose other axes are rows, then columns."""
    rows, cols = (size for axis, size in enumerate(shape) if axis != band_axis)
    axes = [0, 1]
    axes.insert(band_axis, 2)
    return Layout((rows, cols, shape[band_axis]), tuple(axes))


def _is_layers_of(small: tuple[int, ...], large: tuple[int, ...], band_counts: set[int]) -> bool:
    """Whether `small` has a few layers over the pixels or the bands of `large`, as results do."""
    return any(
        math.prod(small) * size == math.prod(large) * layers
        for layers in {*small, 1} - band_counts
        for size in large
        if layers <= _MOST_LAYERS and 2 * layers <= size
    )


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _listing(shapes: Mapping[str, tuple[int, ...]]) -> str:
    entries = [f"{name!r} ({size_text(shape)})" for name, shape in shapes.items()]
    return ", ".join(entries[:12] + ["..."] * (len(entries) > 12)) or "none"
