"""Wavelengths that the user supplies: `--wavelengths FILE`, or numbers in Python."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.entries import Entries, meaning, numbers_of
from hsi_models.io.formats.envi_header import MAX_HEADER_BYTES, parse_header
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import annotate, noted
from hsi_models.io.stores import reading
from hsi_models.io.text import read_text
from hsi_models.scenes.cube import ArrayStore, Cube, Floats
from hsi_models.scenes.scene import Scene

_REMEDY = "give one positive number for each band"


def read_wavelengths(origin: Any, units: str | None) -> Scene:
    """Return the bands that a file or a list describes, as a scene of one empty pixel."""
    if not isinstance(origin, str | os.PathLike):
        return _bands({"wavelength": origin}, units)
    path = Path(origin)
    with reading(path):
        if path.suffix.lower() == ".npy":
            return _bands({"wavelength": np.load(path, allow_pickle=False)}, units)
        text = read_text(path, MAX_HEADER_BYTES, "a list of wavelengths")[0]
        if not text.lstrip().upper().startswith("ENVI\n") and path.suffix.lower() != ".hdr":
            return _bands(_columns(text), units)
        header = parse_header(text).entries
        about_bands = ("wavelength", "wavelength units", "fwhm", "bbl")
        return _bands({k: v for k, v in header.items() if meaning(k)[0] in about_bands}, units)


def with_wavelengths(scene: Scene, bands: Scene) -> Scene:
    if bands.shape[2] != scene.shape[2]:
        raise InputError(
            f"--wavelengths gives {bands.shape[2]} values for {scene.shape[2]} bands; {_REMEDY}"
        )
    fwhm = scene.fwhm if bands.fwhm is None else bands.fwhm
    good = scene.good_bands & bands.good_bands
    scene = replace(scene, wavelengths=None, axis=bands.axis, fwhm=fwhm, good_bands=good)
    return noted(scene, *bands.notes)


def _bands(entries: Mapping[str, Any], units: str | None) -> Scene:
    centres = next((entry.numbers for entry in Entries(entries).find("wavelength")), np.empty(0))
    if centres.size == 0 or not (np.abs(centres) < 1e30).all():
        raise InputError(f"--wavelengths is not a list of wavelengths; {_REMEDY}")
    pixel = Scene(data=Cube(ArrayStore(np.zeros((1, 1, centres.size)))))
    bands = annotate(pixel, entries, Hints(wavelength_units=units))
    if bands.axis is None and not (centres > 1e-30).all():
        raise InputError(f"--wavelengths is not a list of wavelengths; {_REMEDY}")
    if bands.axis is None:
        raise InputError(
            "--wavelengths counts the bands, or is not in lengths; "
            "give wavelengths, or name their unit with --wavelength-units"
        )
    return bands


def _columns(text: str) -> dict[str, Floats]:
    """Name a table's columns by its headings, or else as [band number,] wavelength[, fwhm]."""
    lines = [bare for line in text.split("\n") if (bare := line.partition("#")[0].strip())]
    if not lines:
        return {}
    mark = next((mark for mark in ";\t," if mark in "".join(lines[-2:])), None)
    if mark == "," and len(lines) > 2 and all(re.fullmatch(r"\d+(,\d+)?", x) for x in lines[1:]):
        # One column with decimal commas, unless the first number counts the bands.
        mark = "," if _counts(numbers_of([x.partition(",")[0] for x in lines[1:]])) else ";"
    table = [[cell.strip("\"' ").replace(",", ".") for cell in x.split(mark)] for x in lines]
    first = next((k for k, row in enumerate(table) if any(numbers_of(c).size for c in row)), 0)
    body, headings = table[first:], table[first - 1] if first else []
    if len(body) == 1:
        return {"wavelength": numbers_of(" ".join(body[0]))}
    flat = numbers_of(" ".join(cell for row in body for cell in row))
    is_wrapped = len(body[0]) > 1 and flat.size > 1 and (np.diff(flat) > 0).all()
    if is_wrapped or len({len(row) for row in body}) > 1:  # one list over several lines
        return {"wavelength": flat}
    columns = [numbers_of(" ".join(cells)) for cells in zip(*body, strict=True)]
    if len(columns) == 1 and headings:
        headings = [" ".join(headings)]
    named = dict(zip(headings, columns, strict=False))
    if len(headings) == len(columns) and any(meaning(name)[0] == "wavelength" for name in named):
        return named
    columns = [column for column in columns if column.size]
    if len(columns) > 1 and _counts(columns[0]):
        del columns[0]
    return dict(zip(("wavelength", "fwhm"), columns, strict=False))


def _counts(numbers: Floats) -> bool:
    return bool(numbers[0] < 100 and numbers[0] % 1 == 0 and (np.diff(numbers) >= 1).all())
