"""Tables with a row for each spectrum: wavelengths head some columns, and attributes the rest."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass
from statistics import median_low

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.libraries.cells import Row, extent, is_blank, is_number, is_remark, read_numbers
from hsi_models.io.libraries.contents import (
    Contents,
    NoSpectraError,
    check_library_size,
    labelled_scale,
)
from hsi_models.io.libraries.headings import (
    as_name,
    find_names,
    folded,
    is_ordered,
    looks_spectral,
    meaning,
)
from hsi_models.scenes.cube import Floats

# R puts an X before a heading that is a number, and people put much else.
_DECORATED = re.compile(
    r"(?P<before>x|r|w|b|wl|wvl|nm|spc|rrs|band|wave(?:length)?|ref(?:l|lectance)?)?[ ._]?"
    r"(?P<number>[0-9][0-9.,]*)[ _]?\(?(?P<after>nm|[u\xb5\u03bc]m)?\)?",
    re.IGNORECASE,
)
_MANY_BANDS = 20
_IDENTIFIER = re.compile(r"(.* )?(f?id|no\.?|nr|number|index|sample|spectrum|plot|code|class|name)")


@dataclass(frozen=True)
class Heading:
    """The row that has the wavelengths."""

    position: int
    columns: list[int]
    numbers: list[str]
    prefix: str
    units: str | None


def find_heading(rows: list[Row]) -> Heading | None:
    """The first row of the table's width in which several cells are numbers, written alike."""
    width = median_low([n for _, cells in rows[-50:] if (n := extent(cells)) > 1] or [0])
    for position, (_, cells) in enumerate(rows[:100]):
        kinds: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
        for column, cell in enumerate(cells if extent(cells) >= width else ()):
            if is_number(cell):
                kinds["", ""][column] = cell
            elif match := _DECORATED.fullmatch(cell):
                kinds[match["before"] or "", match["after"] or ""][column] = match["number"]
        if kinds:
            (prefix, units), found = max(kinds.items(), key=lambda kind: len(kind[1]))
            if len(found) > 1 or len(cells) == 2:
                units = "nm" if prefix == "nm" else units
                return Heading(position, list(found), list(found.values()), prefix.lower(), units)
    return None


def lies_across(rows: list[Row], heading: Heading) -> bool:
    """Whether spectra are rows, in a table whose rows start with numbers as wavelengths would."""
    (line, cells), body = rows[heading.position], rows[heading.position + 1 :]
    labels = [cells[column] for column in set(range(extent(cells))) - set(heading.columns)]
    if not (body and (labels or heading.columns[0])) or any(
        extent(c) >= extent(cells) for _, c in rows[: heading.position]
    ):
        return False
    roles = [meaning(label)[0] for label in labels]
    if "wavelength" in roles or roles == ["counter"]:
        return False
    across = read_numbers([(line, heading.numbers)])[0]
    if len(labels) <= 1 and heading.columns[0] > 0:
        # Only the numbers can tell: spectra that are columns may have numbers for names too.
        rest = [(at, row[1 : 1 + len(across)]) for at, row in body if is_number(row[0])][:100]
        values = read_numbers([row for row in rest if len(row[1]) == len(across)])
        if not heading.prefix and looks_spectral(across, values):
            return all(is_number(row[0]) or not any(row[1:]) or is_remark(row) for _, row in body)
        if len(across) < _MANY_BANDS:
            return False
    is_fractional = _has_fractions(across) and across.min() > 0.1
    is_marked = heading.units or heading.prefix in ("b", "band")
    if not (is_ordered(across) and (across.min() > 100 or is_fractional or is_marked)):
        return False
    if heading.columns[0] == 0:
        return bool(across.min() > 100)  # in a row of data, values follow the wavelength
    down = read_numbers([(at, row[:1]) for at, row in body if is_number(row[0])]).ravel()
    could_be_wavelengths = is_ordered(down) and (down.min() > 100 or _has_fractions(down))
    has_attribute_rows = any(not is_number(row[0]) for _, row in body if extent(row) > 1)
    is_identifier = _IDENTIFIER.fullmatch(folded(cells[0])) and not has_attribute_rows
    return bool(is_identifier or not could_be_wavelengths)


def read_rows(rows: list[Row], heading: Heading) -> Contents:
    line, headings = rows[heading.position]
    body = [
        (at, cells + [""] * (len(headings) - len(cells)))
        for at, cells in _checked(rows[heading.position + 1 :], headings, heading.columns[-1] + 1)
    ]
    if not body:
        raise NoSpectraError
    check_library_size(len(body), len(heading.columns))
    bands = [(at, [cells[column] for column in heading.columns]) for at, cells in body]
    values = read_numbers([(line, heading.numbers), *bands])
    role, units = meaning(headings[0])
    if role is None and not is_ordered(values[0]):
        raise InputError(f"line {line} is not a row of wavelengths; put one above the spectra")

    others = sorted(set(range(len(headings))) - set(heading.columns))
    for column in others:
        is_lost = is_blank(headings[column]) or headings[column].endswith("!")
        is_lost &= column > 0 and all(is_number(cells[column]) for _, cells in body)
        if is_lost or heading.columns[0] < column < heading.columns[-1]:
            raise InputError(
                f"line {line} has {headings[column][:40]!r} among the wavelengths; make it one"
            )
    columns = {i: [as_name(cells[i]) for _, cells in body] for i in others}
    columns = {i: cells for i, cells in columns.items() if any(cells)}
    named = _name_column(headings, columns)
    names = [""] * len(body) if named is None else columns[named]
    is_spectrum = np.array([meaning(name)[0] != "width" for name in names])
    attributes = {
        headings[i] or f"column {i + 1}": np.array(cells, object)[is_spectrum].tolist()
        for i, cells in columns.items()
    }
    check_library_size(int(is_spectrum.sum()), len(heading.columns))
    extra = [headings[i][:40] or f"column {i + 1}" for i in columns if i != named]
    titles = [" ".join(cells) for _, cells in rows[: heading.position]]
    return Contents(
        np.array(names, object)[is_spectrum].tolist(),
        values[1:][is_spectrum],
        _wavelengths(values[0], role, heading),
        heading.units or units,
        (f"Columns read as attributes, not bands: {', '.join(extra[:20])}.",) if extra else (),
        attributes,
        labelled_scale([*titles, headings[0]]),
    )


def _checked(body: list[Row], headings: list[str], least: int) -> list[Row]:
    rows = [row for row in body if any(row[1][1:]) and not is_remark(row[1]) and row[1] != headings]
    for line, cells in rows:
        if any(cells[len(headings) :]) or len(cells) < least:
            raise InputError(
                f"line {line} has {len(cells)} cells, not {len(headings)}; "
                "give every line the same number"
            )
    return rows


def _name_column(headings: list[str], columns: dict[int, list[str]]) -> int | None:
    if (named := find_names([headings[i] for i in columns])) is not None:
        return list(columns)[named]
    worded = [i for i, cells in columns.items() if not all(map(is_number, filter(None, cells)))]
    return next(iter(worded or [i for i in columns if headings[i]] or columns), None)


def _wavelengths(numbers: Floats, role: str | None, heading: Heading) -> Floats | None:
    if not np.isfinite(numbers).all():
        return numbers
    may_count = role == "counter" or heading.prefix in ("b", "band")
    counts = not _has_fractions(numbers) and (
        numbers.min() <= 100 or np.ptp(numbers) < len(numbers)
    )
    return None if may_count and counts and not heading.units else numbers


def _has_fractions(numbers: Floats) -> bool:
    return bool((numbers != numbers.round()).any())
