"""What field spectrometers save: the text files are read, and the binary ones are named."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.tables.cells import is_number, read_block
from hsi_models.io.tables.contents import Contents
from hsi_models.io.text import is_text

_AS_TABLE = "export wavelength and reflectance as text or CSV"
_BINARY = (
    (rb"ASD|as[0-9d]", "a binary ASD file", "export its reflectance as ASCII with ViewSpec Pro"),
    (rb"\n\n\xfe\xfe", "a binary OPUS file", "export it from OPUS as a data point table"),
    (rb"Spectral Data File", "a binary OMNIC file", "export it from OMNIC as CSV"),
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "a workbook or an archive", "export CSV, or unpack it"),
    (rb"SQLite format 3", "a database", "export the library as CSV, or as ENVI .sli"),
)
_SED_HEADING = re.compile(r"^Data:\s*\n(?:.*\t)?\s*Wvl\b", re.M)
_SED_RATIO = re.compile(r"reflect|tgt\W*ref", re.IGNORECASE)
_RELAB = re.compile(r"\s*([0-9]+) *\n(?:\s*[0-9.]+(?:[ \t]+[-+0-9.eE]+){1,2} *\n){2}")


def check_text(path: Path) -> None:
    """Refuse a binary file, by its name if that is known."""
    with path.open("rb") as file:
        start = file.read(4096)
    if is_text(start):
        return
    for signature, kind, remedy in _BINARY:
        if re.match(signature, start):
            raise InputError(f"this is not a text file but {kind}; {remedy}")
    raise InputError(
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
    return Contents([path.stem], values[None, :, 3], values[:, 0], ("nm",)).as_fractions("%")


def is_sed(start: str) -> bool:
    return _SED_HEADING.search(start) is not None


def read_sed(text: str, path: Path) -> Contents:
    """Spectral Evolution: below 'Data:' comes a table, of which one column is reflectance."""
    lines = text.split("\n")
    start = next(n for n, line in enumerate(lines) if re.search(r"(^|\t)\s*Wvl\b", line))
    headings = [heading.strip() for heading in lines[start].strip().split("\t")]
    columns = dict(zip(headings, read_block(lines, start + 1, len(headings)).T, strict=True))
    axis = next(values for name, values in columns.items() if name.startswith("Wvl"))
    # '-log Reflect.' is an absorbance.
    if name := next(filter(_SED_RATIO.match, headings), None):
        spectrum = Contents([path.stem], columns[name][None], axis, ("nm",))
        return spectrum.as_fractions("%" if "%" in name else "")
    for name, target in columns.items():
        if "(Target)" in name and (white := name.replace("(Target)", "(Ref.)")) in columns:
            ratio = target / np.where(columns[white] > 0, columns[white], np.nan)
            note = f"There is no column of reflectance, so {name!r} is divided by {white!r}."
            return Contents([path.stem], ratio[None], axis, ("nm",), (note,))
    raise InputError(f"it has no column of reflectance; {_AS_TABLE}")


def is_relab(start: str) -> bool:
    return _RELAB.match(start) is not None


def read_relab(text: str, path: Path) -> Contents:
    """RELAB: a count, as many lines of wavelength, value and perhaps its error, and remarks."""
    lines = text.lstrip().split("\n")
    rows = (n for n, line in enumerate(lines) if not all(map(is_number, line.split() or "x")))
    values = read_block(lines[: next(rows, len(lines))], 1)
    notes = [f"The first line says {int(lines[0])} values, but there are {len(values)}."]
    notes *= int(lines[0]) != len(values)
    notes += ["The third column is left out, as RELAB's standard deviation."] * (
        values.shape[1] > 2
    )
    return Contents([path.stem], values[None, :, 1], values[:, 0], (), tuple(notes))
