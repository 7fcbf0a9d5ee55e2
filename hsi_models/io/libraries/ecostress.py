"""A spectrum of the ECOSTRESS library, or of the ASTER library before it."""

from __future__ import annotations

import re

from hsi_models.errors import InputError
from hsi_models.io.tables.cells import is_number, read_block
from hsi_models.io.tables.contents import Contents

_SIGNATURE = re.compile(r"\s*Name\s*:.*?^\s*[XY] Units\s*:", re.I | re.S | re.M)
_ATTRIBUTES = ("name", "type", "class", "subclass", "genus", "species", "particle size", "owner")


def is_ecostress(start: str) -> bool:
    return _SIGNATURE.match(start) is not None


def read_ecostress(text: str) -> Contents:
    """Lines of 'key: value', some of which run on, and then a wavelength and a value a line."""
    lines = text.split("\n")
    entries: dict[str, str] = {}
    start = len(lines)
    for number, line in enumerate(lines):
        key, colon, value = line.partition(":")
        if colon:
            entries.setdefault(" ".join(key.lower().split()), " ".join(value.split()))
        # A description may have a line of numbers, but comes before the units.
        elif entries.keys() & {"x units", "y units"} and any(map(is_number, line.split()[:1])):
            start = number
            break
    values = read_block(lines, start, 2)
    promised = entries.get("number of x values", "")
    notes = []
    if promised.isdecimal() and int(promised) != len(values):
        notes.append(f"The header says {promised} values, but there are {len(values)}.")
    if not (placed := values[:, 0] != 0).all():
        notes.append("Values at a wavelength of zero are left out.")
    if not placed.any():
        raise InputError("its wavelengths are all zero; copy it again")
    return Contents(
        [entries["name"]],
        values[None, placed, 1],
        values[placed, 0],
        (entries.get("x units"),),
        tuple(notes),
        {key.capitalize(): [entries[key]] for key in _ATTRIBUTES if key in entries},
    ).as_fractions(re.sub(r"^[^(]*(?=\()", "", entries.get("y units", "")))
