"""Tables with one value on each line: a sample or its x and y, a wavelength, and the value."""

from __future__ import annotations

from hsi_models.errors import InputError
from hsi_models.io.tables.cells import Row, extent, is_number
from hsi_models.io.tables.extras import is_extra
from hsi_models.io.tables.headings import is_identifier, meaning


def widened(rows: list[Row]) -> tuple[list[Row], str] | None:
    """Such a table with a row for each spectrum, and the heading of its axis. Else None."""
    start = next((k for k, (_, cells) in enumerate(rows[:100]) if _axis_column(cells)), None)
    if start is None:
        return None
    line, cells = rows[start]
    headings = [cell.lstrip("# ") for cell in cells if cell]  # Renishaw puts two tabs between them
    axis = _axis_column(headings)[0] if _axis_column(headings) else len(headings)
    body = [
        (at, row)
        for at, row in rows[start + 1 :]
        if len(headings) <= len(row)
        and extent(row) <= len(headings) > axis
        and is_number(row[axis])
    ]
    places = list(dict.fromkeys(row[axis] for _, row in body))
    if not 1 < len(places) <= len(body) / 2:
        return None
    others = [k for k in range(len(headings)) if k != axis and not is_extra(headings[k])]
    worded = [k for k in others if not any(is_number(row[k]) for _, row in body[:1000])]
    keys = [k for k in others if k in worded or is_identifier(headings[k])]
    values = [k for k in others if k not in keys]
    if not (keys and values):
        return None
    if len(values) > 1:
        names = " and ".join(repr(headings[k][:40]) for k in values[:5])
        raise InputError(f"it has a line for each value, and both {names} could be that; keep one")
    spectra: dict[tuple[str, ...], dict[str, str]] = {}
    for at, row in body:
        spectrum = spectra.setdefault(tuple(row[k] for k in keys), {})
        if row[axis] in spectrum:
            raise InputError(f"line {at} repeats a sample's {row[axis]}; name each sample apart")
        spectrum[row[axis]] = row[values[0]]
    if len(spectra) * len(places) > 20 * len(body):
        raise InputError("its samples share few wavelengths; give them all the same ones")
    wide = [(line, [*key, *(found.get(p, "") for p in places)]) for key, found in spectra.items()]
    return [(line, [*(headings[k] for k in keys), *places]), *wide], headings[axis]


def _axis_column(cells: list[str]) -> list[int]:
    if not 3 <= extent(cells) <= 20 or any(map(is_number, cells)):
        return []
    return [k for k, cell in enumerate(cells) if meaning(cell)[0] == "wavelength"]
