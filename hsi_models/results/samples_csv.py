"""The result for a table of spectra, as a table under the same names."""

import csv
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from hsi_models.results.record import Record
from hsi_models.results.spectra_csv import as_text

SAMPLES_FILE = "abundances.csv"


def write_samples(path: Path, result: Record) -> None:
    """Write a row for each sample, in the order of the table that was unmixed."""
    columns = {
        "abundances": result.names,
        "abundance_std": [f"{name} std" for name in result.names],
        "presence": [f"{name} presence" for name in result.names],
        "brightness": ["brightness"],
        "misfit": ["misfit"],
    }
    if result.residual is not None:
        columns["residual"] = ["residual"]
    columns["background"] = ["background"]
    _write(path, result, columns)


def write_amounts(path: Path, result: Record) -> None:
    _write(path, result, {"amounts": result.names})


def _write(path: Path, result: Record, columns: Mapping[str, Sequence[str]]) -> None:
    assert result.samples is not None
    names, positions = result.samples.names, result.samples.positions
    values = np.hstack([result.by_sample(field).reshape(len(names), -1) for field in columns])
    headings = [heading for group in columns.values() for heading in group]
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["sample", *("xy" if positions else ""), *map(as_text, headings)])
        for k, row in enumerate(values.tolist()):
            cells = ["" if math.isnan(value) else f"{value:.7g}" for value in row]
            writer.writerow([as_text(names[k]), *(positions[k] if positions else ()), *cells])
