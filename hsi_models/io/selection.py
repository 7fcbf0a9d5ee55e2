"""The user's choice of rows, columns and bands, from text or from Python values."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Iterable
from typing import Any

from hsi_models.errors import InputError
from hsi_models.io.units import is_unit, stated_unit

_NUMBER = r"(-?\d{1,12}(?:\.\d*)?|\.\d+)"
_RANGE = re.compile(rf"{_NUMBER}(?:[-\u2013]{_NUMBER})?")


def parse_window(window: Any, shape: tuple[int, ...]) -> tuple[range, range]:
    """Read '0:100,20:60', a pair of slices, or ((top, bottom), (left, right))."""
    try:
        spans = window.split(",") if isinstance(window, str) else window
        rows, cols = (_span(span, size) for span, size in zip(spans, shape[:2], strict=True))
    except (TypeError, ValueError):
        raise InputError(
            f"cannot read the window {window!r}; write rows, then columns, as in 0:100,250:400"
        ) from None
    for span, size, name in ((rows, shape[0], "rows"), (cols, shape[1], "columns")):
        if not 0 <= span.start < span.stop <= size:
            raise InputError(
                f"the window asks for {name} {span.start}:{span.stop}; "
                f"choose a range that is not empty within 0:{size}"
            )
    return rows, cols


def _span(span: Any, size: int) -> range:
    if isinstance(span, str):
        start, stop = (int(end) if end.strip() else None for end in span.split(":"))
    elif isinstance(span, slice) and span.step in (None, 1):
        start, stop = span.start, span.stop
    else:
        start, stop = span
    ends = 0 if start is None else start, size if stop is None else stop
    return range(*(end + size if -size <= end < 0 else end for end in map(operator.index, ends)))


def split_unit(ranges: Any) -> tuple[Any, tuple[str, float] | None]:
    """Take the unit off the end of '2300-2400 cm-1'."""
    match = (
        re.fullmatch(r"(.*?[0-9])( 1/cm| ?[^\W\d].*)", ranges) if isinstance(ranges, str) else None
    )
    return (match[1], stated_unit(match[2])) if match and is_unit(match[2]) else (ranges, None)


def parse_ranges(ranges: str | Iterable[Any], flag: str) -> list[tuple[float, float]]:
    """Read '1-3,7', or numbers and (first, last) pairs. Both ends belong to a range."""
    try:
        if isinstance(ranges, str):
            joined = re.sub(r" ?([-\u2013]) ?", r"\1", " ".join(ranges.split()))
            ranges = [_ends(item) for item in re.split("[,; ]", joined) if item]
        pairs = [item if isinstance(item, Iterable) else (item, item) for item in ranges]
        found = [(first, last) for first, last in (map(_number, pair) for pair in pairs)]
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"cannot read {flag}; give numbers and ranges with commas between, as in 1-3,104-113"
        ) from None
    for first, last in found:
        if first > last:
            raise InputError(f"{flag} has the range {first:g}-{last:g}; put the lower end first")
    return found


def _ends(item: str) -> tuple[float, float]:
    match = _RANGE.fullmatch(item)
    if match is None:
        raise ValueError(item)
    return float(match[1]), float(match[2] or match[1])


def _number(value: Any) -> float:
    if isinstance(value, str) or not math.isfinite(value):
        raise ValueError(value)
    return float(value)
