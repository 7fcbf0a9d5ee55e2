"""A spectrum of the USGS library as text: version 7, and the versions before it."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.tables.cells import read_block
from hsi_models.io.tables.contents import MAX_TEXT_BYTES, Contents
from hsi_models.io.text import read_text
from hsi_models.scenes.cube import Floats

_RECORD = re.compile(r"\s*\S+ +Record= *[0-9]+ *:(?P<title>.*)")
_NOT_A_SPECTRUM = re.compile(r"\s*(wavelength|wavenumber|bandpass|resolution|error ?bar)", re.I)
_INSTRUMENT = re.compile(r"ASD|BECK|NIC4|AVIRIS")


def is_usgs(start: str) -> bool:
    return bool(_RECORD.match(start)) or start.lstrip().startswith("USGS Digital Spectral Library")


def read_usgs(text: str, path: Path) -> Contents:
    """Version 7 has a title and one value a line, with the wavelengths in another file."""
    record = _RECORD.match(text)
    if record is None:
        return _read_earlier(text.split("\n"))
    if _NOT_A_SPECTRUM.match(record["title"]):
        raise InputError(
            f"it holds no spectra, but {record['title'].strip()[:60]!r}; "
            "give a spectrum's file, or a chapter's folder"
        )
    title, values = " ".join(record["title"].split()), _column(text)
    return Contents([title], values[None], _wavelengths(path, title, len(values)), ("um",))


def _read_earlier(lines: list[str]) -> Contents:
    """Below a rule come a title, a history, and wavelength, value and standard deviation."""
    rule = next((n for n, line in enumerate(lines[:40]) if line.strip().startswith("-----")), None)
    if rule is None:
        raise InputError("its header lacks the line of dashes above the title; copy it again")
    values = read_block(lines, rule + 3, 3)
    values = values[values[:, 0] > 0]  # a deleted channel may have lost its wavelength too
    return Contents([" ".join(lines[rule + 1].split())], values[None, :, 1], values[:, 0], ("um",))


def _column(text: str) -> Floats:
    return read_block(text.lstrip().split("\n"), 1, 1)[:, 0]


def _wavelengths(path: Path, title: str, count: int) -> Floats:
    """Find them beside the spectrum, or one folder up, where the USGS puts them."""
    for folder in path.absolute().parents[:2]:
        files = sorted(set(folder.glob("*_[Ww]avelengths*.txt")) - set(folder.glob(".*")))
        instrument = _INSTRUMENT.findall(title)[-1:]
        files = [file for file in files if instrument and instrument[0] in file.name] or files
        axes = [_column(read_text(file, MAX_TEXT_BYTES, "a library")[0]) for file in files]
        axes = [axis for axis in axes if len(axis) == count]
        if any(not np.array_equal(axis, axes[0]) for axis in axes):
            raise InputError(f"several files in {folder} could be its wavelengths; keep only one")
        if axes:
            return axes[0]
    raise InputError(
        f"its {count} wavelengths are in another file of the USGS, *_Wavelengths_*.txt; "
        "put that in the same folder or the one above"
    )
