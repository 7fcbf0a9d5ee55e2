"""Give a text file to the reader of its format."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from hsi_models.io.libraries import instruments
from hsi_models.io.libraries.contents import MAX_TEXT_BYTES, Contents, check_library_size
from hsi_models.io.libraries.ecostress import is_ecostress, read_ecostress
from hsi_models.io.libraries.envi_plot import is_envi_plot, read_envi_plot
from hsi_models.io.libraries.tables import parse_table
from hsi_models.io.libraries.usgs import is_usgs, read_usgs
from hsi_models.io.text import read_text

TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".asc", ".sig", ".sed", ".dpt")
_SIGNATURE_LENGTH = 10_000


def read_text_file(path: Path, units: str | None) -> Contents:
    """Read any format of text, with the wavelengths in nanometres."""
    text, guessed = read_text(path, MAX_TEXT_BYTES, "a library's table")
    if "\0" in text:
        raise instruments.binary_refusal(path)
    start = text[:_SIGNATURE_LENGTH].replace("\xa0", " ")
    if is_ecostress(start):
        contents = read_ecostress(text)
    elif is_envi_plot(start):
        contents = read_envi_plot(text)
    elif is_usgs(start):
        contents = read_usgs(text, path)
    elif instruments.is_sig(start):
        contents = instruments.read_sig(text, path)
    elif instruments.is_sed(start):
        contents = instruments.read_sed(text, path)
    else:
        contents = parse_table(text, first_is_wavelength=units is not None)
    check_library_size(*contents.spectra.shape)
    if guessed and not all(name.isascii() for name in contents.names):
        note = "The library is not UTF-8, so its names are read as Western European text."
        contents = replace(contents, notes=(*contents.notes, note))
    return contents.in_nanometres(units)
