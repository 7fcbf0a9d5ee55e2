"""The one place that decides whether a table's spectra are its rows or its columns.

The heading row and the first column are each weighed as the spectral axis: by their labels, by
their numbers, by the attributes beside them, and by the way in which the values run smoothly.
"""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass
from statistics import median_low

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.axes import is_counter
from hsi_models.io.band_axis import smooth_axis
from hsi_models.io.band_names import are_counters, are_positions, is_band_name
from hsi_models.io.tables.cells import Row, extent, is_blank, is_number, is_remark, read_numbers
from hsi_models.io.tables.extras import is_extra
from hsi_models.io.tables.headings import is_identifier, is_ordered, looks_spectral, meaning
from hsi_models.io.units import is_unit
from hsi_models.scenes.cube import Floats

# R puts an X before a heading that is a number, and people put much else.
_DECORATED = re.compile(
    r"(?P<before>x|r|w|b|wl|wn|wvl|nm|spc|rrs|band|wave(?:length|number)?|ref(?:l|lectance)?)?"
    r"[ ._]?(?P<number>-?[0-9]+(?:[.,][0-9]+)*)[ _.]?[(\[]?(?P<after>[^()\[\]]{0,12})[)\]]?",
    re.IGNORECASE,
)
_NUMBERED = re.compile(r"([^0-9]+)([0-9]+(?:\.[0-9]+)?)([^0-9]*)")
_FEW_BANDS, _MANY_BANDS = 6, 20
_PEEK = 64
# What each piece of evidence is worth.
_COUNTS, _CONSECUTIVE, _SPACED, _NAMED, _LABELLED = 1, 2, 3, 4, 5
_HINT, _ATTRIBUTES = 2, 3


@dataclass(frozen=True)
class Bands:
    """Cells that are written alike, and so may give the bands."""

    places: list[int]
    """Their indices in the row or column."""
    cells: list[str]
    numbers: list[str] | None
    """Without their decoration. None for names."""
    units: str | None = None


@dataclass(frozen=True)
class Orientation:
    in_rows: bool
    position: int = -1
    """Of the row that heads spectra in rows. -1 if there is none."""
    bands: Bands | None = None
    """What that row says of the bands, or what a first column of words does."""
    notes: tuple[str, ...] = ()


def orient(rows: list[Row], *, is_scene: bool, band_axis: int | None = None) -> Orientation:
    """Where nothing tells, a scene's samples are rows and a library's spectra are columns."""
    width = median_low([n for _, cells in rows[-50:] if (n := extent(cells)) > 1] or [0])
    full = [k for k, (_, cells) in enumerate(rows) if extent(cells) >= width]
    position, bands = next(
        ((k, found) for k in full[:100] if (found := find_bands(rows[k][1]))), (-1, None)
    )
    above = [k for k in full if k < position and not is_remark(rows[k][1])]
    body = [row for row in rows[position + 1 :] if _is_data(row[1])]
    across = 0 if bands is None else _weigh_heading(rows[position], bands, body, bool(above))
    is_heading = across > 0
    if bands is not None and not is_heading:  # it is the first spectrum, or the first band
        body = [rows[position], *body]
    headings = [rows[k][1] for k in (*above, *[position] * is_heading)]
    down, names = _weigh_first_column(headings, body)
    if bands is not None and down is not None:
        values = _corner(body, bands.places[1:] if bands.places[0] == 0 else bands.places)
        smooth = smooth_axis(values)
        across += _HINT * (smooth == 1)
        down += _HINT * (smooth == 0) + _ATTRIBUTES * bool(above and is_heading)

    notes: tuple[str, ...] = ()
    if band_axis is not None:
        in_rows = band_axis == 1
    elif down is None or bands is None:
        in_rows = down is None
    elif across == down > _COUNTS:
        raise InputError(
            "both its first row and its first column could be the wavelengths; head the first "
            "column wavelength_nm or the like if it is, and sample if it is not"
            + ", or give --band-axis"
            * is_scene
        )
    else:
        in_rows = across > down or (across == down and is_scene)
        is_close = min(across, down) > _COUNTS and abs(across - down) <= _HINT
        if is_close or (is_scene and max(across, down) <= _COUNTS):
            remedy = (
                f"give --band-axis {int(not in_rows)}" if is_scene else "head its first column "
            )
            remedy += "" if is_scene else "wavelength_nm" if in_rows else "sample"
            way = "row" if in_rows else "column"
            notes = (f"Each {way} of the table is taken as a spectrum. If not, {remedy}.",)
    if not in_rows:
        if down is None:  # the user says that these words are bands
            first = [cells[0] for _, cells in body]
            names = Bands([], first, None)
        return Orientation(False, bands=names, notes=notes)
    if is_heading:
        return Orientation(True, position, bands, notes)
    return Orientation(True, above[-1] if above else -1, notes=notes)


def without_corner(rows: list[Row]) -> list[Row]:
    """A matrix with both its axes has a zero in the corner, which belongs to neither."""
    if len(rows) < 4 or len(rows[0][1]) < 4 or not all(map(is_number, rows[0][1])):
        return rows
    across, down = _roughly([(0, rows[0][1][:4]), (0, [cells[0] for _, cells in rows[:4]])])
    steps = np.diff([across, down])
    is_even = (np.abs(steps[:, 2] - steps[:, 1]) < np.abs(steps[:, 1]) / 4).all()
    if across[0] == 0 and is_even and not np.allclose(steps[:, 0], steps[:, 1], rtol=0.5):
        return [(rows[0][0], ["", *rows[0][1][1:]]), *rows[1:]]
    return rows


def find_bands(cells: list[str]) -> Bands | None:
    """The most cells that are numbers with one decoration, or that are names of bands."""
    kinds: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for place, cell in enumerate(cells):
        if is_number(cell):
            kinds["", ""][place] = cell
        elif (match := _DECORATED.fullmatch(cell)) and (not match[3] or is_unit(match[3])):
            kinds[(match["before"] or "").lower(), match["after"]][place] = match["number"]
    (prefix, units), found = max(kinds.items(), key=lambda k: len(k[1]), default=(("", ""), {}))
    is_named = not (units or found) or (prefix in ("b", "band") and not units)
    if is_named and found and are_positions(read_numbers([(0, [*found.values()])])[0]):
        is_named = False
    named = [k for k, cell in enumerate(cells) if is_band_name(cell)] if is_named else []
    if len(named) > 1:
        # A name that no sensor here has may stand among the others, but a column headed 'id' not.
        places = list(range(named[0], named[-1] + 1))
        if 2 * len(named) > len(places):
            return Bands(places, [cells[k] for k in places], None)
    if len(found) < len(cells) / 2 and (series := find_series(cells)) and series.numbers:
        return series
    if len(found) < min(2, max(1, len(cells) - 1)):
        return None
    if prefix == "x" and not all(cells[k].startswith("X.") for k in found):  # R's X.50 is -50
        found = {k: "-" * cells[k].startswith("X.") + number for k, number in found.items()}
    label = units or (prefix if is_unit(prefix) else None)
    return Bands(list(found), [cells[k] for k in found], list(found.values()), label)


def find_series(cells: list[str]) -> Bands | None:
    """Many cells that differ only in a number, as 'A420', 'NIR.420.nm' or 'V1' and their like."""
    kinds: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for place, cell in enumerate(cells):
        if match := _NUMBERED.fullmatch(cell):
            kinds[match[1], match[3]][place] = match[2]
    words, found = max(kinds.items(), key=lambda kind: len(kind[1]), default=(("", ""), {}))
    if len(found) < max(_FEW_BANDS, len(cells) / 2):
        return None
    numbers = np.array([*found.values()], float)
    units = next(filter(is_unit, (words[1].strip(" ._"), words[0] * (len(words[0]) > 2))), None)
    is_axis = is_ordered(numbers) and (units or are_positions(numbers))
    listed = [*found.values()] if is_axis else None
    return Bands(list(found), [cells[k] for k in found], listed, units)


def _is_data(cells: list[str]) -> bool:
    has_number = any(map(is_number, reversed(cells[1:])))
    return has_number and not is_remark(cells) and not is_extra(cells[0])


def _corner(body: list[Row], columns: list[int]) -> Floats:
    """Some of the values, enough to judge by."""
    if not (body and columns):
        return np.empty((0, 0))
    columns = columns[:: 1 + len(columns) // 4096][: 4 * _PEEK]
    rows = [
        (line, [cells[k] if k < len(cells) and is_number(cells[k]) else "" for k in columns])
        for line, cells in body[:_PEEK]
    ]
    return _roughly(rows).reshape(len(rows), len(columns))


def _roughly(rows: list[Row]) -> Floats:
    """Numbers that cannot be read are reported later, with the whole table in view."""
    try:
        numbers = read_numbers(rows)
    except InputError:
        return np.full((len(rows), len(rows[0][1])), np.nan)
    return np.where(np.abs(numbers) < 1e30, numbers, np.nan)


def _weigh_numbers(numbers: Floats) -> int:
    if len(numbers) < 2 or not is_ordered(numbers):
        return 0
    is_consecutive = (np.diff(numbers) == 1).all()
    # Samples are numbered from anywhere, and a spectrometer's nanometres run on for longer.
    if is_counter(numbers) or (is_consecutive and len(numbers) < max(_MANY_BANDS, numbers[0] / 30)):
        return _COUNTS
    return (_CONSECUTIVE if is_consecutive else _SPACED) + (len(numbers) >= _MANY_BANDS)


def _weigh_heading(row: Row, bands: Bands, body: list[Row], is_below_words: bool) -> int:
    """Zero if the row is no heading, but holds values as those below it do."""
    line, cells = row
    labels = [cells[k] for k in sorted(set(range(extent(cells))) - set(bands.places))]
    if bands.numbers is None:
        return _CONSECUTIVE if are_counters(bands.cells) else _NAMED
    numbers = _roughly([(line, bands.numbers)])[0]
    worth = _LABELLED if bands.units else _weigh_numbers(numbers)
    corner = labels[0] if labels else None
    is_labelled = corner is not None and meaning(corner)[0] in ("wavelength", "counter")
    if is_labelled and len(numbers) < _FEW_BANDS and not bands.units:
        worth = _COUNTS  # the label is the column's, and these are doses or temperatures
    elif bands.numbers != bands.cells or is_labelled:
        worth = max(worth, _COUNTS)
    elif corner is None or is_below_words or not (is_blank(corner) or is_identifier(corner)):
        values = _corner(body, bands.places)
        is_apart = worth == _COUNTS and len(numbers) > 3 and not (values % 1 == 0).all()
        if not (body and (is_apart or looks_spectral(numbers, values, corner is None))):
            return 0
    else:
        worth = max(worth, _COUNTS)
    if worth > _COUNTS and not any(meaning(label)[0] for label in labels):
        worth += _ATTRIBUTES if len(labels) > 1 else _HINT * is_identifier(corner or "")
    return worth


def _weigh_first_column(
    headings: list[list[str]], body: list[Row]
) -> tuple[int | None, Bands | None]:
    """None if it names the spectra. Also its cells, if they are words that give the bands."""
    first = [cells[0] for _, cells in body]
    numbered = [(line, cells[:1]) for line, cells in body if is_number(cells[0])]
    role = next(filter(None, (meaning(cells[0])[0] for cells in headings)), None)
    is_beside = any(meaning(cell)[0] == "wavelength" for row in headings for cell in row[1:4])
    if headings and not body:
        return None, None
    if 2 * len(numbered) >= len(body) or (numbered and is_number(first[-1])):
        worth = _weigh_numbers(_roughly(numbered[-4096:]).ravel()) if numbered else 0
        if is_beside or role == "wavelength":
            worth += _LABELLED if worth != _COUNTS or is_beside else _COUNTS
        elif role == "counter" and not any(is_identifier(cells[0]) for cells in headings):
            worth += _ATTRIBUTES
        # Rows of attributes lie above the numbers. Names among numbers belong to samples.
        has_attributes = numbered and not is_number(first[0]) and worth > _COUNTS
        return worth + _ATTRIBUTES * bool(has_attributes), None
    bands = find_bands(first)
    is_every = bands is not None and len(bands.places) == len(first)
    if is_beside or (role == "counter" and not is_every):
        return _LABELLED if is_beside else _CONSECUTIVE, Bands([], first, None)
    if bands is None or not is_every:
        return None, None
    if bands.numbers is None:
        return _CONSECUTIVE + _ATTRIBUTES * (role == "counter"), bands
    is_spectral = bands.units or role or are_positions(_roughly([(0, bands.numbers)])[0])
    return (
        (_LABELLED + _HINT if bands.units or role else _SPACED, bands)
        if is_spectral
        else (None, None)
    )
