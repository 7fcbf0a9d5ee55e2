"""A text table of spectra as a scene: samples with names, or the points of a map."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.axes import SCENE_FLAG
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import noted
from hsi_models.io.tables.cells import is_number, read_numbers
from hsi_models.io.tables.contents import Contents, NoSpectraError, scale_name
from hsi_models.io.tables.extras import without_extras
from hsi_models.io.tables.headings import coordinate, is_identifier
from hsi_models.io.tables.parsing import parse_table
from hsi_models.io.text import is_text, read_text
from hsi_models.scenes.cube import MAX_BANDS, ArrayStore, Cube, Floats
from hsi_models.scenes.samples import Samples
from hsi_models.scenes.scene import Scene

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dpt")
_MAX_BYTES = 128 << 20


def read_table(path: Path, hints: Hints) -> Scene:
    if hints.one_band:
        raise InputError("this is a table; give an image of one band, or a .npy file")
    if hints.variable or hints.pixel_order or hints.band_axis not in (None, 0, 1, -1, -2):
        raise InputError(
            "a table takes no --variable or --pixel-order, and a --band-axis of 0 (spectra in "
            "columns) or 1 (in rows)"
        )
    with path.open("rb") as file:
        if not is_text(file.read(4096)):
            raise InputError("this is not a text file; export the table as CSV")
    text, guessed = read_text(path, _MAX_BYTES, "a table of spectra")
    try:
        table = parse_table(
            text.replace("\0", ""),
            has_unit=hints.wavelength_units is not None,
            is_scene=True,
            band_axis=None if hints.band_axis is None else hints.band_axis % 2,
        )
    except NoSpectraError:
        raise InputError(
            "this text has no table of spectra; give wavelengths in its first row or column, "
            "and a sample in each of the others"
        ) from None
    table = without_extras(table, keep_empty=True)
    if hints.n_wavelengths is None:
        table = table.with_axis(hints.wavelength_units, SCENE_FLAG)
    if not table.spectra.size or table.spectra.shape[1] > MAX_BANDS:
        raise InputError(
            "the table has {:,} spectra of {:,} bands; give some, ".format(*table.spectra.shape)
            + f"of at most {MAX_BANDS:,} bands"
        )
    if guessed and not all(name.isascii() for name in table.names):
        table = table.noted("The table is not UTF-8, so it is read as Western European text.")
    if table.full_scale:
        table = table.noted(
            f"The values are labelled as {scale_name(table.full_scale)}, and are kept so. "
            f"For values in 0 to 1, give --gain {1 / table.full_scale:g}."
        )
    return noted(
        replace(_arranged(table), axis=table.axis, band_names=table.band_names), *table.notes
    )


def _arranged(table: Contents) -> Scene:
    """Points without names that fill half of an even grid are an image. Others are a list."""
    count = len(table.names)
    headings = {coordinate(heading): heading for heading in reversed(table.attributes)}
    columns = [table.attributes[headings[name]] for name in "xy" if name in headings]
    is_placed = len(columns) == 2 and all(is_number(cell) for cells in columns for cell in cells)
    places = read_numbers([(0, cells) for cells in columns]) if is_placed else np.empty((0, count))
    names = _sample_names(table, columns)
    samples = Samples(
        tuple(name or str(k) for k, name in enumerate(names, 1)),
        tuple((k, 0) for k in range(count)),
        tuple(zip(*places.tolist(), strict=True)),
    )
    lattices = [_lattice(values) for values in places]
    if is_placed and lattices[0] and lattices[1] and all(map(is_number, samples.names)):
        (cols, width, left), (rows, height, top) = lattices[0], lattices[1]
        pixels, shape = tuple(zip(rows, cols, strict=True)), (max(rows) + 1, max(cols) + 1)
        if len(set(pixels)) == count and shape[0] * shape[1] <= 2 * count:
            cube = np.full((*shape, table.spectra.shape[1]), np.nan)
            cube[rows, cols] = table.spectra
            transform = width, 0.0, left - width / 2, 0.0, height, top - height / 2
            samples = replace(samples, pixels=pixels)
            return Scene(data=Cube(ArrayStore(cube)), transform=transform, samples=samples)
    cube = np.ascontiguousarray(table.spectra)[:, None]
    return Scene(data=Cube(ArrayStore(cube)), has_grid=False, samples=samples)


def _sample_names(table: Contents, coordinates: list[list[str]]) -> list[str]:
    """A library's names may be classes. Samples are better known by a column that differs."""
    count = len(table.names)
    distinct = [
        cells
        for k, (heading, cells) in enumerate(table.attributes.items())
        if (k == 0 or is_identifier(heading))
        and not coordinate(heading)
        and len(set(cells)) == count
    ]
    if table.names in coordinates:
        return distinct[0] if distinct else [""] * count
    if len(set(table.names)) == count or not distinct:
        return table.names
    return min(distinct, key=lambda cells: all(map(is_number, cells)))


def _lattice(values: Floats) -> tuple[list[int], float, float] | None:
    """Each value's index, the step and the least, if values lie evenly, as a stage moves."""
    gaps = np.diff(np.unique(values))
    if not (np.isfinite(values).all() and gaps.size):
        return None
    # A stage reports each position a little differently.
    steps = gaps[gaps > gaps.max() / 8]
    step = np.ptp(values) / round(np.ptp(values) / np.median(steps))
    counted = (values - values.min()) / step
    if np.abs(counted - counted.round()).max() > 0.2:
        return None
    return counted.round().astype(int).tolist(), float(step), float(values.min())
