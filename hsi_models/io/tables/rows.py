"""Tables with a row for each spectrum: bands head some columns, and attributes the rest."""

from __future__ import annotations

from dataclasses import replace

from hsi_models.errors import InputError
from hsi_models.io.axes import is_counter
from hsi_models.io.tables.cells import Row, extent, is_blank, is_number, is_remark, read_numbers
from hsi_models.io.tables.contents import Contents, NoSpectraError, labelled_scale, shared_scale
from hsi_models.io.tables.extras import is_extra
from hsi_models.io.tables.headings import as_name, find_names, is_identifier, meaning
from hsi_models.io.tables.orientation import Bands, Orientation, find_series
from hsi_models.io.units import is_unit, read_label


def read_rows(rows: list[Row], orientation: Orientation) -> Contents:
    position, bands = orientation.position, orientation.bands
    below = [row for row in rows[position + 1 :] if any(row[1][1:]) and not is_remark(row[1])]
    if not below:
        raise NoSpectraError
    line, headings = rows[position] if position >= 0 else (0, [""] * len(below[-1][1]))
    below = [row for row in below if row[1] != headings]
    if below and all(extent(cells) == len(headings) + 1 for _, cells in below):
        # R writes no heading above the names of the rows.
        headings = ["", *headings]
        bands = bands and Bands(
            [k + 1 for k in bands.places], bands.cells, bands.numbers, bands.units
        )
    bands = bands or _numeric_columns(headings, below)
    columns = bands.places
    body, worded = _split(below, headings, columns)
    if not body:
        raise NoSpectraError
    numbers = [(line, bands.numbers)] if bands.numbers else []
    values = read_numbers(numbers + [(at, [cells[k] for k in columns]) for at, cells in body], 1)

    others = sorted(set(range(len(headings))) - set(columns))
    if others[:2] == [0, 1] and not (headings[0] or headings[1]) and _are_numbers(body, 0, 1):
        headings = ["x", "y", *headings[2:]]  # as LabSpec exports a map
    for column in others:
        is_lost = is_blank(headings[column]) or headings[column].endswith("!")
        is_lost &= column > 0 and _are_numbers(body, column)
        if is_lost or columns[0] < column < columns[-1]:
            raise InputError(
                f"line {line} has {headings[column][:40]!r} among the wavelengths; make it one"
            )
    texts = {i: [as_name(cells[i]) for _, cells in body] for i in others}
    texts = {i: cells for i, cells in texts.items() if any(cells)}
    named = _name_column(headings, texts)
    names = [""] * len(body) if named is None else texts[named]
    # A total's label stands in the first column, whichever has the names.
    names = [
        cells[0] if not name and is_extra(cells[0]) else name
        for name, (_, cells) in zip(names, body, strict=True)
    ]
    extra = [headings[i][:40] or f"column {i + 1}" for i in texts if i != named]
    extra = [name for name in extra if not is_identifier(name)]
    titles = [" ".join(cells) for _, cells in rows[: max(position, 0)]]
    under = [cells[columns[0]] for cells in worded]
    labels = [bands.units, *filter(is_unit, under), *filter(_names_axis, (headings[0], *titles))]
    places = values[0] if numbers else None
    if places is not None and is_counter(places) and not any(labels):
        places = None
    table = Contents(
        names,
        values[len(numbers) :],
        places,
        tuple(labels),
        (f"Columns read as attributes, not bands: {', '.join(extra[:20])}.",) if extra else (),
        {headings[i] or f"column {i + 1}": cells for i, cells in texts.items()},
        labelled_scale([*titles, headings[0]]) or shared_scale(under[:1]),
        None if numbers or not all(bands.cells) else tuple(bands.cells),
    )
    if worded:
        table = table.noted(f"Left out as not spectra: {len(worded)} (of units or other words).")
    return _with_listed_axis(table)


def _names_axis(text: str) -> bool:
    label = read_label(text)
    words = map(read_label, label.rest.split() if label.unit else ())
    return label.is_axis or any(word.quantity for word in words)


def _numeric_columns(headings: list[str], body: list[Row]) -> Bands:
    """With no axis, the bands are the longest run of columns that hold numbers."""
    runs: list[list[int]] = [[]]
    for k, heading in enumerate(headings):
        cells = [row[k] for _, row in body[-50:] if k < len(row) and not is_blank(row[k])]
        is_label = (
            is_identifier(heading) or is_extra(heading) or (not k and not heading and any(headings))
        )
        if not is_label and 2 * sum(map(is_number, cells)) > len(cells):
            runs[-1].append(k)
        elif is_label or cells:
            runs.append([])
    if len(places := max(runs, key=len)) < 2:
        raise NoSpectraError
    if series := find_series([headings[k] for k in places]):  # the others are amounts or the like
        places = [places[k] for k in series.places]
    places = list(range(places[0], places[-1] + 1))
    return Bands(places, [headings[k] for k in places], None)


def _split(
    rows: list[Row], headings: list[str], columns: list[int]
) -> tuple[list[Row], list[list[str]]]:
    """The rows of numbers, filled to the table's width, and those of words such as units."""
    body, worded = [], []
    for line, cells in rows:
        if any(cells[len(headings) :]) or len(cells) <= columns[-1]:
            if is_extra(cells[0]) or not any(map(is_number, cells)):
                continue
            raise InputError(
                f"line {line} has {len(cells)} cells, not {len(headings)}; "
                "give every line the same number"
            )
        if any(is_number(cells[k]) for k in columns) or all(is_blank(cells[k]) for k in columns):
            body.append((line, cells + [""] * (len(headings) - len(cells))))
        else:
            worded.append(cells)
    return body, worded


def _are_numbers(body: list[Row], *columns: int) -> bool:
    return all(is_number(cells[column]) for _, cells in body for column in columns)


def _name_column(headings: list[str], columns: dict[int, list[str]]) -> int | None:
    if (named := find_names([headings[i] for i in columns])) is not None:
        return list(columns)[named]
    worded = [
        i
        for i, cells in columns.items()
        if not all(is_number(c) or is_extra(c) or is_blank(c) for c in cells)
    ]
    headed = [i for i in columns if headings[i] and not is_extra(headings[i])]
    return next(iter(worded or headed or columns), None)


def _with_listed_axis(table: Contents) -> Contents:
    """Below the bands' names or numbers, a row may give their wavelengths."""
    listed = [k for k, name in enumerate(table.names) if meaning(name)[0] == "wavelength"]
    if not listed or table.positions is not None:
        return table
    placed = replace(table, positions=table.spectra[listed[0]], labels=(table.names[listed[0]],))
    return placed.only([k for k in range(len(table.names)) if k != listed[0]])
