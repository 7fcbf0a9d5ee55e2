"""Tables with a column for each spectrum, below any rows of attributes, as SPECCHIO exports."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.tables.cells import Row, extent, is_blank, is_number, is_remark, read_numbers
from hsi_models.io.tables.contents import Contents, labelled_scale, shared_scale
from hsi_models.io.tables.extras import is_extra
from hsi_models.io.tables.headings import (
    as_name,
    find_names,
    is_identifier,
    is_nameless,
    is_ordered,
    looks_spectral,
    meaning,
)
from hsi_models.io.units import is_unit, read_label, stated_unit
from hsi_models.scenes.axis import SpectralAxis
from hsi_models.scenes.cube import Floats

_AXIS_LINE = re.compile(
    r"[#\s]*(?:x|wavelength|spectral)[ _-]?(?:axis)?[ _-]?(?:units?|label|axis)[\s:=]+(.*)", re.I
)


def read_columns(above: list[Row], body: list[Row], first_is_wavelength: bool) -> Contents:
    """Pick the heading out of the titles, comments and attributes above the numbers."""
    width = extent(body[0][1])
    end = max(k for k, (_, cells) in enumerate(body) if is_number(cells[0]))
    # Below the numbers come totals, and remarks that may have any number of words.
    extras = [
        cells[0]
        for k, (_, cells) in enumerate(body)
        if is_extra(cells[0])
        or (k > end and not any(map(is_number, cells[1:2])))
        or (k > end and len(cells) != len(body[end][1]))
    ]
    body = [row for row in body if is_number(row[1][0]) or row[1][0] not in extras]
    summaries = ", ".join(repr(name[:40]) for name in extras if is_extra(name))
    left_out = (f"Left out as not bands: {summaries}.",) * bool(summaries)
    above = [(line, _uncomment(cells, width)) for line, cells in above]
    worded = [i for i, (_, cells) in enumerate(above) if not is_number(cells[0])]
    full = {i: above[i][1] for i in worded if len(above[i][1]) >= max(2, width - 1)}
    if not full:
        # A number above the first good row is a bad row, and must be reported as one.
        body = [row for row in above if is_number(row[1][0]) and len(row[1]) > 1] + body
        headings = [""] * len(body[0][1])
        table, _ = _assign_columns(headings, _numbers(body, headings), first_is_wavelength)
        titles = [" ".join(cells) for _, cells in above]
        return _titled(replace(table, full_scale=labelled_scale(titles)), above).noted(*left_out)

    headings, position, notes = _headings(full)
    last = max([position, *(i for i, cells in full.items() if _describes(cells))])
    bad = [row for row in above[position:last] if is_number(row[1][0]) and len(row[1]) > 1]
    values = _numbers(bad + above[last + 1 :] + body, headings)
    table, kept = _assign_columns(headings, values, first_is_wavelength)
    attributes = {
        cells[0]: [as_name(cells[i]) if i < len(cells) else "" for i in kept]
        for cells in full.values()
        if cells[0] and 0 not in kept and any(cells[1:])
    }
    titles = [" ".join(cells) for _, cells in above if not any(cells[2:])]
    scales = (shared_scale("".join(row[i : i + 1]) for i in kept) for row in full.values())
    full_scale = next(filter(None, scales), None) or labelled_scale(titles)
    table = replace(table, attributes=attributes, notes=notes + left_out, full_scale=full_scale)
    return _titled(table, above)


def _titled(table: Contents, above: list[Row]) -> Contents:
    """A line such as 'XUNITS=1/CM' or '# X axis: Raman shift' may state the axis's unit."""
    lines = (" ".join(cells).strip() for _, cells in above)
    stated = [match[1] for line in lines if (match := _AXIS_LINE.fullmatch(line))]
    return replace(table, labels=(*table.labels, *stated))


def _headings(rows: dict[int, list[str]]) -> tuple[list[str], int, tuple[str, ...]]:
    """The heading of each column, the row that has them, and a note if that was a guess."""
    named = [i for i, cells in rows.items() if any(meaning(cell)[0] for cell in cells[:2])]
    labelled = find_names([cells[0] for cells in rows.values()])
    names = None if labelled is None else list(rows.values())[labelled]
    notes: tuple[str, ...] = ()
    if named:
        position = named[-1]
        if position - 1 in named and _unit(rows[position]):
            position -= 1
    elif labelled is not None:
        position = list(rows)[labelled]
    else:
        position = max(rows, key=lambda i: (_merit_as_names(rows[i][1:]), i))
        if sum(extent(cells) > 1 for cells in rows.values()) > 1:
            notes = (f"No row is headed 'name', so the names are those in {rows[position][0]!r}.",)
    headings = list(rows[position])
    if names and all(is_nameless(heading) for heading in headings[1:]):
        headings[1:] = names[1:]
    elif named and position - 1 in rows and (over := _names_over(rows[position - 1], headings)):
        headings = over
    if not named and labelled is not None:
        headings[0] = ""
    if unit := _unit(rows.get(position + 1, [""])):
        headings[0] += f" {unit}"
    return headings, position, notes


def _names_over(above: list[str], headings: list[str]) -> list[str] | None:
    """Spectrophotometers write each name over a pair of columns such as 'Wavelength', 'Abs'."""
    axes, values = headings[: extent(headings) : 2], headings[1 : extent(headings) : 2]
    is_paired = all(meaning(cell)[0] == "wavelength" for cell in axes) and len(set(values)) == 1
    names = ["".join(above[k : k + 2]) for k in range(0, 2 * len(values), 2)]
    if not (is_paired and len(axes) == len(values) > 1 and all(names)):
        return None
    paired = [cell for pair in zip(axes, names, strict=True) for cell in pair]
    return paired + headings[len(paired) :]


def _merit_as_names(cells: list[str]) -> tuple[bool, int]:
    words = [cell for cell in cells if any(map(str.isalpha, cell)) and not is_blank(cell)]
    return bool(words), len(set(words))


def _unit(cells: list[str]) -> str | None:
    return cells[0] if is_unit(cells[0]) and read_label(cells[0]).quantity is None else None


def _describes(cells: list[str]) -> bool:
    """Whether a row gives units or an attribute, and is not data with a bad wavelength."""
    is_label = cells[0][:1].isalpha() and not re.search(r"[0-9][0-9.,][0-9]", cells[0])
    return (is_label and not is_blank(cells[0])) or not any(map(is_number, cells))


def _uncomment(cells: list[str], width: int) -> list[str]:
    """NumPy writes a heading as a comment."""
    if cells[0] == "#" and len(cells) > width:
        return cells[1:]
    return [cells[0][1:].strip(), *cells[1:]] if is_remark(cells) else cells


def _numbers(body: list[Row], headings: list[str]) -> Floats:
    """Read the rows that are not remarks, as (rows, headings)."""
    width, least = len(headings), extent(headings)
    rows = []
    for line, cells in body:
        is_prose = is_remark(cells) or not (is_number(cells[0]) or any(cells[1:]))
        if is_prose or cells == headings or all(map(is_blank, cells)):
            continue
        if any(cells[width:]) or len(cells) < (least or width):
            raise InputError(
                f"line {line} has {len(cells)} cells, not {width}; give every line the same number"
            )
        rows.append((line, (cells + [""] * (width - len(cells)))[:width]))
    return read_numbers(rows, 0).reshape(len(rows), width)


def _assign_columns(
    headings: list[str], values: Floats, first_is_wavelength: bool
) -> tuple[Contents, list[int]]:
    """Return the library, and which columns are its spectra."""
    meanings = [meaning(heading) for heading in headings]
    roles = [role for role, _ in meanings]
    first = values[:, 0]
    for column in range(1, len(roles) if roles[0] else 0):
        cells = values[:, column]
        is_axis = np.fmin.reduce(cells) > 100 or (np.isfinite(cells).all() and is_ordered(cells))
        is_axis = is_axis or (
            stated_unit(headings[column]) is not None and len(headings[column]) > 6
        )
        if not is_axis and roles[column] != "width":
            roles[column] = None  # a material may be called "band"
    if roles[0] is None:
        counts = first[0] in (0, 1) and (first == first[0] + np.arange(len(first))).all()
        is_bare = headings[0].casefold() in ("", "x") or is_identifier(headings[0])
        spectral = meanings[0][1] or first_is_wavelength
        spectral = spectral or looks_spectral(first, values[:, 1:], is_bare)
        if counts and len(first) > 1:
            roles[0] = "counter"
        elif "wavelength" not in roles and spectral:
            roles[0] = "wavelength"
        elif "wavelength" not in roles and is_ordered(first) and not _is_like(first, values[:, 1:]):
            raise InputError(
                f"the first column ({headings[0][:40]!r}) could be wavelengths or a spectrum; "
                "start the table with a column headed wavelength_nm, wavelength_um or band"
            )
    wavelengths, label, names = None, None, None
    if axes := [column for column, role in enumerate(roles) if role == "wavelength"]:
        column = _one_axis(axes, headings, values)
        wavelengths, label = values[:, column], headings[column]
    elif "counter" in roles:
        numbers = values[:, roles.index("counter")]
        if looks_spectral(numbers, values[:, 1:]) and (np.abs(np.diff(numbers)) != 1).all():
            wavelengths = numbers
        else:
            values = values[np.argsort(numbers, kind="stable")]
            if (numbers % 1 == 0).all() and numbers.min() > 0 and numbers.max() > len(numbers):
                names = tuple(f"{number:.0f}" for number in np.sort(numbers))

    is_padding = [
        not heading and np.isnan(values[:, i]).all() for i, heading in enumerate(headings)
    ]
    kept = [i for i, role in enumerate(roles) if role is None and not is_padding[i]]
    spectra = [as_name(headings[i]) for i in kept]
    return Contents(spectra, values[:, kept].T, wavelengths, (label,), band_names=names), kept


def _is_like(first: Floats, others: Floats) -> bool:
    """Whether a long, rising column is a spectrum: it is uneven, and no larger than the others."""
    if len(first) < 20 or others.shape[1] < 3:
        return False
    steps = np.diff(first)
    is_uneven = np.median(np.abs(np.diff(steps))) > 0.05 * np.median(np.abs(steps))
    return bool(is_uneven and np.nanmax(first) < 1.2 * np.fmax.reduce(others, axis=None))


def _one_axis(columns: list[int], headings: list[str], values: Floats) -> int:
    """Columns may repeat one axis, in any units. The last is the one that a result adds."""
    units = [stated_unit(headings[column]) or ("nm", 1.0) for column in columns]
    first, *rest = (
        SpectralAxis(values[:, column] * size, unit).to(units[0][0])
        for column, (unit, size) in zip(columns, units, strict=True)
    )
    if not all(np.allclose(first, other, rtol=1e-3, equal_nan=True) for other in rest):
        raise InputError("it has several columns of wavelengths; give all the spectra one")
    return columns[-1]
