"""Split a text table into cells, and read its numbers, however its locale writes them."""

from __future__ import annotations

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from hsi_models.errors import InputError
from hsi_models.scenes.cube import Floats

Row = tuple[int, list[str]]
"""A line number, and the cells on that line."""

_MAX_LINE_LENGTH = 1_000_000

_DELIMITERS = ";\t|, "
_BLANKS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "\\n", "-", "--", "\u2013", "\u2014"}
_NUMBER = re.compile(r"[+-]?(?:[.,]?[0-9][0-9.,]*(?:e[+-]?[0-9]+)?|inf)%?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+") for mark in ".,"}
_COMMENT = re.compile(r"#(?![A-Z/0]{3,5}[!?]|N/A)")  # but not a spreadsheet's #DIV/0!
_THIN_GROUPING = re.compile(r"(?<=[0-9])[ '\u2019](?=[0-9]{3}(?![0-9])|%)")


def split_table(text: str, most_lines: int) -> Iterator[Row]:
    """Yield the rows that are not empty, split at the delimiter that best parts numbers."""
    if text.count("\n") > most_lines or max(map(len, text.split("\n"))) > _MAX_LINE_LENGTH:
        raise InputError(
            f"a table has at most {most_lines:,} lines of {_MAX_LINE_LENGTH:,} characters; "
            "check the file, or save it as ENVI or .npy"
        )
    start = text[: 1 << 19]

    def merit(delimiter: str) -> int:
        """The longest run of rows of numbers. A header may have a stray line like them."""
        try:
            rows = [
                c for _, c in itertools.islice(_rows(start, delimiter), 200) if not is_remark(c)
            ]
        except InputError:
            return 0
        numeric = (are_numbers(cells[1:9]) or _ends_in_numbers(cells) for cells in rows)
        return max((len(list(run)) for good, run in itertools.groupby(numeric) if good), default=0)

    merits = {mark: merit(mark) for mark in _DELIMITERS if mark in start}
    best = max(merits.values(), default=0)
    # A near tie goes to the earlier: '400,5;0,1' splits into numbers at commas too.
    good = (mark for mark, run in merits.items() if run >= min(best, max(2, 0.8 * best - 1)))
    return _rows(text, next(good, ","))


def _ends_in_numbers(cells: list[str]) -> bool:
    """As a spectrum in a row does after its attributes, though a few more may follow it."""
    return len(cells) > 4 and any(are_numbers(cells[k:][:3]) for k in (-3, len(cells) // 2))


def split_words(text: str) -> list[Row]:
    """Split a table that need hold no numbers, at the delimiter that is on the most lines."""
    lines = text.split("\n", 100)[:100]
    return list(_rows(text, max(";\t|,", key=lambda mark: sum(mark in line for line in lines))))


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [cell.replace("\u200b", "").strip() for cell in raw]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error:
        raise InputError(
            f"a cell before line {reader.line_num} never ends; close its quote"
        ) from None


def _plain(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).lower().replace("\u2212", "-")
    return _THIN_GROUPING.sub("", cell).removeprefix("'")


def extent(cells: list[str]) -> int:
    """How many cells there are, up to the last that is not empty."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1]), 0)


def is_remark(cells: list[str]) -> bool:
    return _COMMENT.match(cells[0]) is not None


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_plain(cell)) is not None


def are_numbers(cells: list[str]) -> bool:
    """Whether there is a number, and nothing but numbers and blanks."""
    return not all(map(is_blank, cells)) and all(is_number(c) or is_blank(c) for c in cells)


def read_numbers(rows: list[Row], band_axis: int | None = None) -> Floats:
    """Read rows of one length. Blanks and infinities become NaN, and 12% becomes 0.12."""
    decimal = _decimal_mark(rows) if any("," in "".join(cells) for _, cells in rows) else "."
    if decimal == "." and band_axis is not None:
        _check_points(rows, band_axis)
    # Swapping the marks leaves any grouping as a comma, which the quick way then refuses.
    swap = str.maketrans(",.", ".,") if decimal == "," else {}

    def read_row(line: int, cells: list[str]) -> Floats:
        swapped = "\0".join(cells).translate(swap).split("\0")
        try:
            return np.array([float(cell or "nan") for cell in swapped])
        except ValueError:
            return np.array([_number(cell, decimal, line) for cell in cells])

    numbers = np.array([read_row(*row) for row in rows])
    return np.where(np.isinf(numbers), np.nan, numbers)


def read_block(lines: list[str], start: int, width: int | None = None) -> Floats:
    """Read the lines from `start` on as (rows, width), with spaces between the numbers."""
    rows = [
        (n, cells) for n, line in enumerate(lines[start:], start + 1) if (cells := line.split())
    ]
    if not rows:
        raise InputError("it has no numbers below its header; copy or export it again")
    width = width or len(rows[0][1])
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(f"line {line} has {len(cells)} cells, not {width}; correct it")
    try:
        return np.array([cells for _, cells in rows], dtype=float)
    except ValueError:
        # Fortran fills a field with asterisks when the number does not fit.
        return read_numbers([(n, [cell.strip("*") for cell in cells]) for n, cells in rows])


def _decimal_mark(rows: list[Row]) -> str:
    """Let the first number that can be read in only one way decide for the table."""
    doubtful = None
    for line, cells in rows:
        for cell in filter(is_number, cells):
            text = _plain(cell).removesuffix("%")
            mark = max(".,", key=text.rfind)
            if mark in text and not _GROUPED[mark].fullmatch(text):
                return mark
            if "," in text:
                doubtful = doubtful or (line, cell)
    if doubtful:
        raise InputError(
            "the comma in {1!r} on line {0} may mark decimals or thousands; ".format(*doubtful)
            + "save the numbers with decimal points and no grouping"
        )
    return "."


def _check_points(rows: list[Row], band_axis: int) -> None:
    """Refuse a spectrum or an axis that runs 558, 1.283: its points may well group thousands."""
    for _, cells in rows:
        if any("." in cell and not _GROUPED["."].fullmatch(cell) for cell in cells):
            return
    table = [cells for _, cells in rows]
    for series in table if band_axis else zip(*table, strict=True):
        dotted = next((cell for cell in series if "." in cell), None)
        if dotted and any(re.fullmatch("[1-9][0-9]{2}", cell) and cell != "100" for cell in series):
            line = next(line for line, cells in rows if dotted in cells)
            raise InputError(
                f"the point in {dotted!r} on line {line} may mark decimals or thousands; "
                "save the numbers with no grouping"
            )


def _number(cell: str, decimal: str, line: int) -> float:
    text = _plain(cell)
    if text in _BLANKS:
        return math.nan
    whole, _, fraction = text.removesuffix("%").partition(decimal)
    grouping = "," if decimal == "." else "."
    if _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    try:
        if grouping in whole:
            raise ValueError(cell)
        value = float(f"{whole}.{fraction}" if decimal in text else whole)
    except ValueError:
        raise InputError(
            f"line {line} has {cell[:40]!r}; make it a number like the others, or leave it empty"
        ) from None
    return value / 100 if text.endswith("%") else value
