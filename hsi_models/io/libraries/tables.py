"""Find the names, wavelengths and spectra in a text table."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.bands import WAVELENGTH_NAMES, unit_length
from hsi_models.io.libraries.cells import (
    Row,
    are_numbers,
    is_blank,
    is_number,
    read_numbers,
    split_table,
)
from hsi_models.scenes.cube import MAX_BANDS, Floats

MAX_SPECTRA = 10_000

_ROLES = {
    **dict.fromkeys((*WAVELENGTH_NAMES, "wave length", "wavenumber", "\u03bb"), "wavelength"),
    **dict.fromkeys(("band", "bands", "band number", "channel", "index"), "counter"),
    **dict.fromkeys(("fwhm", "resolution"), "width"),
}
_COMMENT = re.compile(r"#(?![A-Z/0]{3,5}[!?]|N/A)")  # but not a spreadsheet's #DIV/0!
# The apostrophe that keeps a spreadsheet from taking a name for a formula.
_GUARD = re.compile(r"(^|[;\t\n])'(?=[\s\"]{0,20}[=+\-@]|[\t\n])")


@dataclass(frozen=True)
class Table:
    names: list[str]
    spectra: Floats
    """(spectra, samples)."""
    wavelengths: Floats | None
    units: str | None
    notes: tuple[str, ...] = ()


def check_library_size(n_spectra: int, n_samples: int) -> None:
    if not (1 <= n_spectra <= MAX_SPECTRA and 1 <= n_samples <= MAX_BANDS):
        raise InputError(
            f"a library must have 1 to {MAX_SPECTRA:,} spectra of 1 to {MAX_BANDS:,} samples, "
            "and this one does not; check that it is a library, or keep fewer"
        )


def parse_table(text: str, *, first_is_wavelength: bool = False) -> Table:
    """Read a table in which each spectrum is a column, or each is a row that starts with a name."""
    rows = []
    for row in split_table(text):
        rows.append(row)
        # Stop early, with room for titles and for columns that are not spectra.
        check_library_size(max(1, len(row[1]) - 100), max(1, len(rows) - 100))
    rows, notes = _without_text_columns(rows)
    start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if start is None:
        headings, values = _read_across(rows)
    else:
        headings, values = _read_down(rows[:start], rows[start:])
    return replace(_assign_columns(headings, values, first_is_wavelength), notes=notes)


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


def _read_down(above: list[Row], body: list[Row]) -> tuple[list[str], Floats]:
    """Spectra are columns. Pick the heading out of the titles and comments above them."""
    width = max(i for i, cell in enumerate(body[0][1]) if cell) + 1
    above = [(line, _uncomment(cells, width)) for line, cells in above]
    worded = [i for i, (_, cells) in enumerate(above) if not is_number(cells[0])]
    full = [i for i in worded if len(above[i][1]) > 1 and len(above[i][1]) >= width - 1]
    named = [i for i in full if any(_meaning(cell)[0] for cell in above[i][1][:2])]
    if not full:
        # A number above the first good row is a bad row, and must be reported as one.
        body = [row for row in above if is_number(row[1][0]) and len(row[1]) > 1] + body
        return [""] * len(body[0][1]), _numbers(body, [""] * len(body[0][1]))
    position = (named or full)[-1]
    if position - 1 in named and unit_length(above[position][1][0].strip("()[]")) is not None:
        position -= 1  # that was a line of units
    headings, between = above[position][1], above[position + 1 :]
    if between and not any(map(is_number, between[0][1])):  # a line of units
        unit = between.pop(0)[1][0].strip("()[]")
        if unit_length(unit) is not None:
            headings = [f"{headings[0]} {unit}", *headings[1:]]
    values = _numbers(between + body, headings)
    if not named and are_numbers(headings[1:]):
        across = read_numbers([(above[position][0], headings[1:])])[0]
        if _looks_spectral(across, values[:, 1:]):  # numbered spectra, each in a row
            return _read_across([above[position], *body])
    return headings, values


def _uncomment(cells: list[str], width: int) -> list[str]:
    """NumPy writes a heading as a comment."""
    if cells[0] == "#" and len(cells) > width:
        return cells[1:]
    return [cells[0][1:].strip(), *cells[1:]] if _COMMENT.match(cells[0]) else cells


def _read_across(rows: list[Row]) -> tuple[list[str], Floats]:
    """Spectra are named rows, below a row of wavelengths."""
    numeric = [row for row in rows if are_numbers(row[1][1:])]
    if len(numeric) < 2:
        raise InputError("it has no table of numbers; give wavelengths, then a column a material")
    heading = max(numeric, key=lambda row: sum(map(bool, row[1][1:])))
    table = [row for row in rows[rows.index(heading) :] if any(row[1][1:])]
    values = _numbers([(line, ["0", *cells[1:]]) for line, cells in table], heading[1])
    corner = heading[1][0]
    role, units = _meaning(corner)
    if role is None and not _is_ordered(values[0, 1:]):
        raise InputError(
            f"line {heading[0]} is not a row of wavelengths; put one above the spectra"
        )
    first = corner if role else f"wavelength {units or ''}"
    return [first, *(cells[0] for _, cells in table[1:])], values[:, 1:].T


def _numbers(body: list[Row], headings: list[str]) -> Floats:
    """Read the rows that are not remarks, as (rows, headings)."""
    width = len(headings)
    least = max((i + 1 for i, heading in enumerate(headings) if heading), default=0)
    rows = []
    for line, cells in body:
        is_remark = _COMMENT.match(cells[0]) or not (is_number(cells[0]) or any(cells[1:]))
        if is_remark or cells == headings or all(map(is_blank, cells)):
            continue
        if any(cells[width:]) or len(cells) < (least or width):
            raise InputError(
                f"line {line} has {len(cells)} cells, not {width}; give every line the same number"
            )
        rows.append((line, (cells + [""] * (width - len(cells)))[:width]))
    return read_numbers(rows).reshape(len(rows), width)


def _meaning(heading: str) -> tuple[str | None, str | None]:
    """Return what a column is for, if it is not a spectrum, and any unit of length it names."""
    words = re.findall(r"[^\s_()\[\]/,]+", unicodedata.normalize("NFKC", heading).casefold())
    units = words.pop() if words and unit_length(words[-1]) is not None else None
    name = " ".join(word for word in words if word not in ("in", "center", "centre"))
    if units == "wavenumber" or name == "wavenumber":
        return "wavelength", "cm-1"
    return "wavelength" if units and not name else _ROLES.get(name), units


def _is_ordered(values: Floats) -> bool:
    """Whether values rise or fall throughout, but for a few steps where detectors overlap."""
    steps = np.sign(np.diff(values[np.isfinite(values)]))
    return bool(steps.size and abs(steps.mean()) > 0.8)


def _looks_spectral(values: Floats, others: Floats) -> bool:
    return _is_ordered(values) and bool(values.min() > 100 and not (others > 100).any())


def _assign_columns(headings: list[str], values: Floats, first_is_wavelength: bool) -> Table:
    meanings = [_meaning(heading) for heading in headings]
    roles = [role for role, _ in meanings]
    first = values[:, 0]
    for column in range(1, len(roles) if roles[0] else 0):
        cells = values[:, column]
        is_axis = np.fmin.reduce(cells) > 100 or (np.isfinite(cells).all() and _is_ordered(cells))
        if not is_axis and roles[column] != "width":
            roles[column] = None  # a material may be called "band"
    if roles[0] is None:
        counts = first[0] in (0, 1) and (first == first[0] + np.arange(len(first))).all()
        spectral = meanings[0][1] or first_is_wavelength or _looks_spectral(first, values[:, 1:])
        if counts and len(first) > 1:
            roles[0] = "counter"
        elif "wavelength" not in roles and spectral:
            roles[0] = "wavelength"
        elif "wavelength" not in roles and _is_ordered(first):
            raise InputError(
                f"the first column ({headings[0][:40]!r}) could be wavelengths or a spectrum; "
                "start the table with a column headed wavelength_nm, wavelength_um or band"
            )
    if roles.count("wavelength") > 1:
        raise InputError("it has several columns of wavelengths; give all the spectra one")
    wavelengths = units = None
    if "wavelength" in roles:
        column = roles.index("wavelength")
        wavelengths, units = values[:, column], meanings[column][1]
    elif "counter" in roles:
        numbers = values[:, roles.index("counter")]
        if _looks_spectral(numbers, values[:, 1:]) and (np.abs(np.diff(numbers)) != 1).all():
            wavelengths = numbers
        else:
            values = values[np.argsort(numbers, kind="stable")]

    is_padding = [
        not heading and np.isnan(values[:, i]).all() for i, heading in enumerate(headings)
    ]
    kept = [i for i, role in enumerate(roles) if role is None and not is_padding[i]]
    check_library_size(len(kept), len(values))
    names = [_GUARD.sub(r"\1", unicodedata.normalize("NFC", headings[i])) for i in kept]
    return Table(names, values[:, kept].T, wavelengths, units)
