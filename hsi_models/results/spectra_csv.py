"""A result's spectra as CSV: a row for each band, and a column for each spectrum."""

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hsi_models.errors import InputError
from hsi_models.results.record import Map
from hsi_models.scenes.axis import SpectralAxis

# Wherever a spreadsheet may start a cell: many of them split at semicolons and tabs too.
FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])|^(?=[\t\r])")


def as_text(name: str) -> str:
    """Keep a spreadsheet from taking a name for a formula."""
    return FORMULA_START.sub(r"\1'", name)


def write_spectra(
    path: Path,
    spectra: Map,
    names: Sequence[str],
    wavelengths: Map | None,
    axis: SpectralAxis | None = None,
) -> None:
    """Write (spectra, bands) values with every digit, leaving NaN cells empty.

    An `axis` comes first if there are no wavelengths, and otherwise last, so that no column moves.
    """
    axes = [] if wavelengths is None else [("wavelength_nm", np.asarray(wavelengths).tolist())]
    if axis is not None:
        axes.append((f"{axis.key}_{axis.symbol}", axis.values.tolist()))
    first, *last = axes or [("band", list(range(1, spectra.shape[1] + 1)))]
    columns = [first, *zip(map(as_text, names), np.asarray(spectra).tolist(), strict=True), *last]
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(heading for heading, _ in columns)
        for row in zip(*(values for _, values in columns), strict=True):
            writer.writerow("" if math.isnan(cell) else cell for cell in row)


def read_spectra(
    path: Path, shape: tuple[int, int], axis: SpectralAxis | None = None
) -> tuple[Map, Map | None]:
    """Read back the spectra, of a known (spectra, bands) shape, and any wavelengths."""
    count, bands = shape
    has_wavelengths = axis is None or axis.wavelengths is not None
    width = 1 + count + (axis is not None and has_wavelengths)
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            heading, *rows = filter(None, csv.reader(file))
        table = np.array([[float(cell or "nan") for cell in row] for row in rows])
    except (ValueError, csv.Error):
        table = np.empty(0)
    if table.shape != (bands, width):
        raise InputError(
            f"{path} is no longer a heading and {bands} rows of {width} numbers; "
            "restore it from a copy, or write it again with `hutamp repeat`"
        )
    has_wavelengths &= heading[0] != "band"
    return table[:, 1 : 1 + count].T.copy(), table[:, 0].copy() if has_wavelengths else None
