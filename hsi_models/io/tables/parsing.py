"""Read a text table of spectra, whichever way they lie in it."""

from __future__ import annotations

import re
from dataclasses import replace

from hsi_models.io.tables.cells import Row, are_numbers, is_blank, is_number, is_remark, split_table
from hsi_models.io.tables.columns import read_columns
from hsi_models.io.tables.contents import Contents, NoSpectraError
from hsi_models.io.tables.extras import is_extra
from hsi_models.io.tables.headings import find_names, meaning
from hsi_models.io.tables.long import widened
from hsi_models.io.tables.orientation import Bands, Orientation, orient, without_corner
from hsi_models.io.tables.rows import read_rows
from hsi_models.io.units import read_label

_LINES = {False: 50_000, True: 5_000_000}


def parse_table(
    text: str, *, has_unit: bool = False, is_scene: bool = False, band_axis: int | None = None
) -> Contents:
    """If the user `has_unit` for it, a first column that could be the axis is."""
    rows = without_corner(list(split_table(text, _LINES[is_scene])))
    if long := widened(rows):
        (_, headings), *_ = wide = long[0]
        places = [k for k, cell in enumerate(headings) if is_number(cell)]
        numbers = [headings[k] for k in places]
        return read_rows(wide, Orientation(True, 0, Bands(places, numbers, numbers, long[1])))
    orientation = orient(rows, is_scene=is_scene, band_axis=band_axis)
    if orientation.in_rows:
        table = read_rows(rows, orientation)
    else:
        table = _from_columns(rows, orientation.bands, has_unit)
    if ";" in text and re.search(r"[0-9]\.[0-9]", text) and not _UNGROUPED.search(text):
        table = table.noted("A point before three digits is read as decimals, and not thousands.")
    return table.noted(*orientation.notes)


_UNGROUPED = re.compile(r"(?<![0-9])(?:0\.[0-9]|[0-9]{4,}\.|[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,})\b)")


def _from_columns(rows: list[Row], bands: Bands | None, has_unit: bool) -> Contents:
    if bands is not None:
        rows = _with_numbered_bands(rows, bands)
    rows, notes = _without_text_columns(rows)
    start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if start is None:
        raise NoSpectraError
    table = read_columns(rows[:start], rows[start:], has_unit).noted(*notes)
    is_named = bands and not bands.numbers and len(bands.cells) == table.spectra.shape[1]
    return replace(table, band_names=tuple(bands.cells)) if bands and is_named else table


def _with_numbered_bands(rows: list[Row], bands: Bands) -> list[Row]:
    """Put numbers in a first column of 'B8A' or '400 nm', and a heading that says which."""
    numbers = bands.numbers or [str(k + 1) for k in range(len(bands.cells))]
    waiting = list(zip(bands.cells, numbers, strict=True))[::-1]
    changed, start = [(line, list(cells)) for line, cells in rows], 0
    for k, (_, cells) in enumerate(changed):
        if waiting and cells[0] == waiting[-1][0] and any(map(is_number, cells[1:])):
            start = k if len(waiting) == len(numbers) else start
            cells[0] = waiting.pop()[1]
    width = len(changed[start][1])
    above = [cells for _, cells in changed[:start] if len(cells) >= width]
    if not above:
        changed.insert(start, (0, [""] * width))
    heading = next((cells for cells in above if meaning(cells[0])[0]), None)
    heading = heading or (
        above[find_names([c[0] for c in above]) or 0] if above else changed[start][1]
    )
    if not bands.numbers:
        heading[0] = "band"
    elif bands.units or meaning(heading[0])[0] != "wavelength":
        is_shift = read_label(heading[0]).quantity == "raman"
        heading[0] = f"{'Raman shift' if is_shift else 'wavelength'} {bands.units or ''}"
    return changed


def _without_text_columns(rows: list[Row]) -> tuple[list[Row], tuple[str, ...]]:
    """Take out columns of remarks or classes: after the first, with words and never a number."""
    numeric = [c for _, c in rows if is_number(c[0]) and not (is_remark(c) or is_extra(c[0]))]
    width = len(numeric[-1]) if numeric else 0
    body = [cells for cells in numeric if len(cells) == width]
    text = {
        i
        for i in range(1, width)
        if not any(is_number(cells[i]) for cells in body)
        and any(cells[i][:1].isalpha() and not is_blank(cells[i]) for cells in body[1:])
    }
    if not text:
        return rows, ()
    note = f"Columns left out as text: {', '.join(str(i + 1) for i in sorted(text))}."
    kept = [(line, [c for i, c in enumerate(cells) if i not in text]) for line, cells in rows]
    return kept, (note,)


def _is_data(cells: list[str]) -> bool:
    return len(cells) > 1 and is_number(cells[0]) and are_numbers(cells)
