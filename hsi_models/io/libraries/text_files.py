"""Give a file of spectra, most often text, to the reader of its format."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from hsi_models.io.axes import LIBRARY_FLAG
from hsi_models.io.formats.instruments import is_instrument_file, read_instrument
from hsi_models.io.hints import Hints
from hsi_models.io.libraries import instruments
from hsi_models.io.libraries.ecostress import is_ecostress, read_ecostress
from hsi_models.io.libraries.envi_plot import is_envi_plot, read_envi_plot
from hsi_models.io.libraries.jcamp import is_jcamp, read_jcamp
from hsi_models.io.libraries.usgs import is_usgs, read_usgs
from hsi_models.io.tables.contents import (
    MAX_TEXT_BYTES,
    Contents,
    check_library_size,
    without_deleted,
)
from hsi_models.io.tables.extras import without_extras
from hsi_models.io.tables.parsing import parse_table
from hsi_models.io.text import read_text

TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".asc", ".sig", ".sed", ".dpt", ".tab", ".jdx", ".dx")
_SIGNATURE_LENGTH = 10_000


def read_spectra_file(path: Path, units: str | None) -> Contents:
    if not is_instrument_file(path):
        return _read_text(path, units)
    scene = read_instrument(path, Hints(wavelength_units=units, units_flag=LIBRARY_FLAG))
    rows, cols, n_bands = scene.shape
    check_library_size(rows * cols, n_bands)
    spectra = np.asarray(scene.data, dtype=float).reshape(-1, n_bands)
    return Contents([path.stem] * len(spectra), spectra, notes=scene.notes, axis=scene.axis)


def _read_text(path: Path, units: str | None) -> Contents:
    """Read any format of text, and decide its axis."""
    instruments.check_text(path)
    text, guessed = read_text(path, MAX_TEXT_BYTES, "a library's table")
    text = text.replace("\0", "")
    start = text[:_SIGNATURE_LENGTH].replace("\xa0", " ")
    if is_ecostress(start):
        contents = read_ecostress(text)
    elif is_jcamp(start):
        contents = read_jcamp(text)
    elif is_envi_plot(start):
        contents = read_envi_plot(text)
    elif is_usgs(start):
        contents = read_usgs(text, path)
    elif instruments.is_sig(start):
        contents = instruments.read_sig(text, path)
    elif instruments.is_sed(start):
        contents = instruments.read_sed(text, path)
    elif instruments.is_relab(start):
        contents = instruments.read_relab(text, path)
    else:
        contents = parse_table(text, has_unit=units is not None)
    check_library_size(*contents.spectra.shape)
    contents = without_extras(replace(contents, spectra=without_deleted(contents.spectra)))
    check_library_size(*contents.spectra.shape)
    if guessed and not all(name.isascii() for name in contents.names):
        note = "The library is not UTF-8, so its names are read as Western European text."
        contents = replace(contents, notes=(*contents.notes, note))
    return contents.with_axis(units)
