"""A result's spectra as CSV: a row for each band, and a column for each spectrum."""

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hsi_models.errors import InputError
from hsi_models.results.record import Map

# Wherever a spreadsheet may start a cell: many of them split at semicolons and tabs too.
FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])|^(?=[\t\r])")


def write_spectra(path: Path, spectra: Map, names: Sequence[str], wavelengths: Map | None) -> None:
    """Write (spectra, bands) values with every digit, leaving NaN cells empty."""
    if wavelengths is None:
        heading, positions = "band", list(range(1, spectra.shape[1] + 1))
    else:
        heading, positions = "wavelength_nm", np.asarray(wavelengths).tolist()
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([heading, *(FORMULA_START.sub(r"\1'", name) for name in names)])
        for position, values in zip(positions, np.asarray(spectra).T.tolist(), strict=True):
            writer.writerow("" if math.isnan(cell) else cell for cell in (position, *values))


def read_spectra(path: Path, shape: tuple[int, int]) -> tuple[Map, Map | None]:
    """Read back the spectra, of a known (spectra, bands) shape, and any wavelengths."""
    count, bands = shape
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            heading, *rows = filter(None, csv.reader(file))
        table = np.array([[float(cell or "nan") for cell in row] for row in rows])
    except (ValueError, csv.Error):
        table = np.empty(0)
    if table.shape != (bands, 1 + count):
        raise InputError(
            f"{path} is no longer a heading and {bands} rows of {1 + count} numbers; "
            "restore it from a copy, or write it again with `hutamp repeat`"
        )
    return table[:, 1:].T.copy(), None if heading[0] == "band" else table[:, 0].copy()
