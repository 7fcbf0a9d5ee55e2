"""What field spectrometers save: the text files are read, and the binary ones are named."""

from __future__ import annotations

import re
from pathlib import Path

from hsi_models.errors import InputError
from hsi_models.io.libraries.cells import read_block
from hsi_models.io.libraries.contents import Contents

_AS_TABLE = "export wavelength and reflectance as text or CSV"
_BINARY = (
    (rb"ASD|as[0-9d]", "a binary ASD file", "export its reflectance as ASCII with ViewSpec Pro"),
    (rb"\n\n\xfe\xfe", "a binary OPUS file", "export it from OPUS as a data point table"),
    (rb"Spectral Data File", "a binary OMNIC file", "export it from OMNIC as CSV"),
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "a workbook or an archive", "export CSV, or unpack it"),
    (rb"SQLite format 3", "a database", "export the library as CSV, or as ENVI .sli"),
)
_SED_HEADING = re.compile(r"^Data:\s*\n(?P<heading>\s*Wvl\b.*)", re.M)


def binary_refusal(path: Path) -> InputError:
    with path.open("rb") as file:
        start = file.read(32)
    for signature, kind, remedy in _BINARY:
        if re.match(signature, start):
            return InputError(f"this is not a text file but {kind}; {remedy}")
    return InputError(
        f"this is not a text file; from an instrument's software, {_AS_TABLE}, "
        f"or for an ENVI library put {path.stem}.hdr in the same folder"
    )


def is_sig(start: str) -> bool:
    return start.lstrip().startswith("/*** Spectra Vista")


def read_sig(text: str, path: Path) -> Contents:
    """Spectra Vista: below 'data=' come wavelength, reference, target and percent reflectance."""
    lines = text.split("\n")
    start = next((n for n, line in enumerate(lines) if line.strip() == "data="), len(lines))
    values = read_block(lines, start + 1, 4)
    return Contents([path.stem], values[None, :, 3], values[:, 0], "nm").as_fractions("%")


def is_sed(start: str) -> bool:
    return _SED_HEADING.search(start) is not None


def read_sed(text: str, path: Path) -> Contents:
    """Spectral Evolution: below 'Data:' comes a table, of which one column is reflectance."""
    lines = text.split("\n")
    start = next(n for n, line in enumerate(lines) if line.lstrip().startswith("Wvl"))
    headings = lines[start].strip().split("\t")
    column = next((i for i, name in enumerate(headings) if "reflect" in name.lower()), None)
    if column is None:
        raise InputError(f"it has no column of reflectance; {_AS_TABLE}")
    values = read_block(lines, start + 1, len(headings))
    spectrum = Contents([path.stem], values[None, :, column], values[:, 0], "nm")
    return spectrum.as_fractions("%" if "%" in headings[column] else "")
