"""ENVI spectral libraries, and the table of attributes that may lie beside one."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.axes import LIBRARY_FLAG
from hsi_models.io.formats.envi import describe, raw_store
from hsi_models.io.formats.envi_header import find_data, find_header, read_header
from hsi_models.io.hints import Hints
from hsi_models.io.libraries.text_files import TEXT_SUFFIXES
from hsi_models.io.stores import Layout, RawStore, reading
from hsi_models.io.tables.cells import extent, split_words
from hsi_models.io.tables.contents import (
    MAX_TEXT_BYTES,
    Contents,
    check_library_size,
    labelled_scale,
    without_deleted,
)
from hsi_models.io.tables.extras import without_extras
from hsi_models.io.tables.headings import as_name, folded
from hsi_models.io.text import read_text

_SUFFIXES = (".sli", ".slb", ".spl")


def is_envi(path: Path) -> bool:
    if path.suffix.lower() in (".hdr", *_SUFFIXES):
        return True
    header = None if path.suffix.lower() in TEXT_SUFFIXES else find_header(path)
    if header is None:
        return False
    return header.stem == path.name or "library" in read_header(header).word("file type")


def library_beside(table: Path) -> Path | None:
    """The header of the ENVI library whose attributes a CSV file may hold."""
    paths = (table.with_suffix(""), *map(table.with_suffix, _SUFFIXES))
    headers = filter(None, map(find_header, paths)) if table.suffix.lower() == ".csv" else ()
    return next(
        (path for path in headers if "library" in read_header(path).word("file type")), None
    )


def read_envi_library(path: Path, units: str | None, *, with_table: bool) -> Contents:
    """A library is stored as an image of one band, with a spectrum on each line."""
    is_header = path.suffix.lower() == ".hdr"
    header_path = path if is_header else find_header(path)
    if header_path is None:
        raise InputError(f"its header is missing; put {path.stem}.hdr in the same folder")
    header = read_header(header_path)
    if header.integer("bands") != 1:
        raise InputError("this is an image, not a spectral library; give a .sli or a CSV file")
    data = _find_data(path) if is_header else path
    image, notes = raw_store(header, data)
    n_spectra, n_samples, _ = image.shape
    check_library_size(n_spectra, n_samples)
    layout = Layout((n_spectra, 1, n_samples), (0, 1, 2))
    store = RawStore(image.path, image.offset, image.dtype, layout)
    scene = describe(store, header, Hints(wavelength_units=units, units_flag=LIBRARY_FLAG))
    names = header.names("spectra names") or [""] * n_spectra
    if len(names) != n_spectra:
        raise InputError(
            f"the header has {len(names)} 'spectra names' for {n_spectra} spectra; "
            "take any commas out of the names"
        )
    spectra = np.where(scene.good_bands, np.asarray(scene.data, dtype=float)[:, 0], np.nan)
    # The axis title tells of the stored numbers, so it is spent once they are scaled.
    titles = header.names("z plot titles")[1:] if scene.data.gain is None else []
    contents = Contents(
        names,
        without_deleted(spectra),
        notes=notes + scene.notes,
        full_scale=labelled_scale(titles),
        band_names=scene.band_names,
        axis=scene.axis,
    )
    # The table may have a row for each line, or only for each spectrum.
    if with_table and not any(names):
        return without_extras(_with_attributes(contents, data))
    contents = without_extras(contents)
    check_library_size(*contents.spectra.shape)
    return _with_attributes(contents, data) if with_table else contents


def _find_data(header: Path) -> Path:
    bare = header.with_suffix("")
    suffixes = ("", *_SUFFIXES, *map(str.upper, _SUFFIXES))
    for path in (bare.with_name(bare.name + suffix) for suffix in suffixes):
        if path.is_file():
            return path
    try:
        return find_data(header)
    except InputError:
        name = bare.name if bare.suffix.lower() in _SUFFIXES else f"{bare.name}.sli"
        raise InputError(
            f"its data file is missing; put it in the same folder as {name}, or give its path"
        ) from None


def _with_attributes(contents: Contents, data: Path) -> Contents:
    """Join the table that EnMAP-Box and VIPER Tools keep beside a library."""
    stems, suffixes = (data.stem, data.name), (".csv", ".CSV")
    paths = (data.with_name(stem + suffix) for stem in stems for suffix in suffixes)
    path = next(filter(Path.is_file, paths), None)
    if path is None:
        raise InputError(
            f"its classes must come from a table; put {data.stem}.csv in the same folder, "
            "with a row for each spectrum"
        )
    with reading(path):
        rows = [cells for _, cells in split_words(read_text(path, MAX_TEXT_BYTES, "a table")[0])]
        width = max(map(extent, rows[-3:]), default=0)
        headings, *body = rows[
            next((i for i, r in enumerate(rows) if extent(r) >= width), 0) :
        ] or [[]]
        columns = {
            heading: [as_name(cells[i]) if i < len(cells) else "" for cells in body]
            for i, heading in enumerate(headings)
            if heading
        }
        order, notes = _match_rows(contents.names, list(columns.values()), len(body))
    attributes = {heading: [cells[row] for row in order] for heading, cells in columns.items()}
    return replace(contents, attributes=attributes, notes=contents.notes + notes)


def _match_rows(
    names: list[str], columns: list[list[str]], n_rows: int
) -> tuple[list[int], tuple[str, ...]]:
    """Each spectrum's row: by name if a column has the names, and otherwise in order."""
    wanted = [folded(name) for name in names]
    keys = [[folded(cell) for cell in cells] for cells in columns]
    listed = max(keys, key=lambda cells: len(set(cells) & set(wanted)), default=[])
    if not any(wanted) or not set(listed) & set(wanted):
        if n_rows != len(names):
            raise InputError(f"it has {n_rows} rows for {len(names)} spectra; give each one a row")
        note = "The table beside the library lacks its names, so the rows are taken in order."
        return list(range(n_rows)), (note,)
    rows: dict[str, list[int]] = {}
    for row, key in enumerate(listed):
        rows.setdefault(key, []).append(row)
    order = []
    for name, key in zip(names, wanted, strict=True):
        if key not in rows:
            raise InputError(f"it has no row for {name[:80]!r}; add one")
        order.append(rows[key].pop(0) if len(rows[key]) > 1 else rows[key][0])
    return order, ()
