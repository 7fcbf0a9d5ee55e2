"""The text that ENVI saves from a plot window."""

from __future__ import annotations

import re

from hsi_models.errors import InputError
from hsi_models.io.tables.cells import read_block
from hsi_models.io.tables.contents import Contents, shared_scale
from hsi_models.io.tables.headings import meaning

# After the tildes come the colour and the style of the line.
_COLUMN = re.compile(r"\s*Column\s+[0-9]+\s*:(?P<name>.*?)(?:~~.*)?")


def is_envi_plot(start: str) -> bool:
    return start.lstrip().upper().startswith("ENVI ASCII PLOT FILE")


def read_envi_plot(text: str) -> Contents:
    """A line that names each column, and then the numbers. The first column is the x axis."""
    lines = text.split("\n")
    columns = {
        n: m["name"].strip() for n, line in enumerate(lines) if (m := _COLUMN.fullmatch(line))
    }
    if len(columns) < 2:
        raise InputError("it holds no spectra; save the plot again with a spectrum in it")
    axis, *names = columns.values()
    if any(meaning(name)[0] == "wavelength" for name in names):
        raise InputError("it has several columns of wavelengths; save each spectrum on its own")
    values = read_block(lines, max(columns) + 1, len(columns))
    return Contents(
        names,
        values[:, 1:].T,
        None if meaning(axis)[0] == "counter" else values[:, 0],
        (axis,),
        full_scale=shared_scale(names),
    )
