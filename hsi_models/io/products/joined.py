"""The cubes of several detectors as one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError
from hsi_models.io.stores import concatenated, read_whole, split_rows
from hsi_models.scenes.cube import Cube, Floats, Store
from hsi_models.scenes.scene import Scene


@dataclass(frozen=True, eq=False)
class JoinedStore:
    parts: tuple[Store, ...]
    bands: NDArray[np.intp]
    """Those shown, counted through all the parts."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.parts[0].shape[:2], len(self.bands))

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(*(part.dtype for part in self.parts))

    @property
    def block_pixels(self) -> int:
        return max(part.block_pixels for part in self.parts)

    def strips(self, rows: slice, cols: slice) -> Iterator[NDArray[Any]]:
        row_bytes = (cols.stop - cols.start) * len(self.bands) * self.dtype.itemsize
        for span in split_rows(rows, row_bytes):
            pieces = [read_whole(part, span, cols) for part in self.parts]
            yield concatenated(pieces, axis=2).take(self.bands, axis=2)


def join(cubes: Sequence[Cube], centres: Sequence[Floats], widths: Sequence[Floats]) -> Scene:
    """Put all bands in order of wavelength, less those without one. Lengths are in nanometres."""
    if len({cube.shape[:2] for cube in cubes}) > 1:
        raise InputError("its cubes differ in size; choose one with --variable")
    if [len(values) for values in centres] != [cube.shape[2] for cube in cubes]:
        raise InputError("its wavelengths do not fit its cubes; download the product again")
    wavelengths, fwhm = np.concatenate(centres), np.concatenate(widths)
    order = np.argsort(wavelengths, kind="stable")
    order = order[wavelengths[order] > 0]
    has_widths = len(fwhm) == len(wavelengths) and (fwhm[order] > 0).all()
    return Scene(
        data=joined(cubes, order),
        wavelengths=wavelengths[order],
        fwhm=fwhm[order] if has_widths else None,
    )


def joined(cubes: Sequence[Cube], order: NDArray[np.intp] | None = None) -> Cube:
    """The bands of all the cubes, or those in `order`, counted through them all."""
    bands = np.arange(sum(cube.shape[2] for cube in cubes)) if order is None else order

    def by_band(field: str, neutral: float) -> Floats | None:
        lists = [getattr(cube, field) for cube in cubes]
        if all(values is None for values in lists):
            return None
        pairs = zip(lists, cubes, strict=True)
        filled = [np.full(cube.shape[2], neutral if v is None else v) for v, cube in pairs]
        return np.concatenate(filled)[bands]

    ranges = [cube.valid_range or (-np.inf, np.inf) for cube in cubes]
    widest = min(low for low, _ in ranges), max(high for _, high in ranges)
    return Cube(
        JoinedStore(tuple(cube.store for cube in cubes), bands),
        gain=by_band("gain", 1.0),
        offset=by_band("offset", 0.0),
        nodata=tuple(sorted({value for cube in cubes for value in cube.nodata})),
        valid_range=widest if np.isfinite(widest).any() else None,
    )
