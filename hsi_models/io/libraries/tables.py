"""Tell which way the spectra lie in a text table."""

from __future__ import annotations

from dataclasses import replace

from hsi_models.io.libraries.cells import Row, are_numbers, is_blank, is_number, split_table
from hsi_models.io.libraries.column_tables import read_columns
from hsi_models.io.libraries.contents import Contents, NoSpectraError, check_library_size
from hsi_models.io.libraries.row_tables import find_heading, lies_across, read_rows


def parse_table(text: str, *, first_is_wavelength: bool = False) -> Contents:
    """Read a table in which each spectrum is a column, or each is a row."""
    rows = []
    for row in split_table(text):
        rows.append(row)
        # Stop early, with room for titles and for columns that are not spectra.
        check_library_size(max(1, len(row[1]) - 100), max(1, len(rows) - 100))
    heading = find_heading(rows)
    numeric, notes = _without_text_columns(rows)
    start = next((i for i, (_, cells) in enumerate(numeric) if _is_data(cells)), None)
    if heading is not None and (start is None or lies_across(rows, heading)):
        return read_rows(rows, heading)
    if start is None:
        raise NoSpectraError
    table = read_columns(numeric[:start], numeric[start:], first_is_wavelength)
    return replace(table, notes=notes + table.notes)


def _without_text_columns(rows: list[Row]) -> tuple[list[Row], tuple[str, ...]]:
    """Take out columns of remarks or classes: after the first, with words and never a number."""
    numeric = [cells for _, cells in rows if any(map(is_number, cells[:50]))]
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
    note = (
        f"Columns of the library left out as text: {', '.join(str(i + 1) for i in sorted(text))}."
    )
    kept = [(line, [c for i, c in enumerate(cells) if i not in text]) for line, cells in rows]
    return kept, (note,)


def _is_data(cells: list[str]) -> bool:
    return len(cells) > 1 and is_number(cells[0]) and are_numbers(cells)
