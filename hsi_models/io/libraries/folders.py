"""A folder with a text file for each spectrum."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.libraries.contents import Contents, check_library_size, without_deleted
from hsi_models.io.libraries.headings import is_nameless
from hsi_models.io.libraries.resampling import common_samples, interpolate_onto
from hsi_models.io.libraries.text_files import TEXT_SUFFIXES, read_text_file
from hsi_models.io.stores import reading

_NOT_A_SPECTRUM = re.compile(
    r"^(\.|readme|licen[cs]e|errorbars)|\.ancillary\.txt$"
    r"|_(wavelengths|wavenumbers?|bandpass|resolution|srf)_",
    re.IGNORECASE,
)


def read_folder(folder: Path, units: str | None) -> Contents:
    """Read the files in order of name, and bring them to one set of wavelengths."""
    files = [
        p for p in sorted(folder.iterdir()) if p.is_file() and not _NOT_A_SPECTRUM.search(p.name)
    ]
    paths = [path for path in files if path.suffix.lower() in TEXT_SUFFIXES]
    if not paths:
        raise InputError(
            f"the folder has no spectra as text ({', '.join(TEXT_SUFFIXES)}); export them so, "
            "or give the library's file or the folder that holds them"
        )
    check_library_size(len(paths), 1)
    parts = [_read_part(path, units) for path in paths]
    names = [name for part in parts for name in part.names]
    notes = _notes(paths, parts)
    if others := [path.name for path in files if path.suffix.lower() not in TEXT_SUFFIXES]:
        notes += (f"Files left out as not text: {len(others)}, such as {others[0]}.",)
    if len({part.full_scale for part in parts}) > 1:
        raise InputError("only some of its files are labelled as scaled; give them all one unit")

    axes = [part.wavelengths for part in parts if part.wavelengths is not None]
    samples = axes[0]
    if all(np.array_equal(axis, samples) for axis in axes):
        check_library_size(len(names), len(samples))
        spectra = [part.spectra for part in parts]
    else:
        samples = common_samples(axes)
        check_library_size(len(names), len(samples))
        spectra = [
            interpolate_onto(a, p.spectra, samples) for a, p in zip(axes, parts, strict=True)
        ]
        notes += ("The files differ in their wavelengths, and are interpolated to the finest.",)
    attributes = {
        key: [cell for part in parts for cell in part.attributes.get(key, [""] * len(part.names))]
        for key in dict.fromkeys(key for part in parts for key in part.attributes)
    }
    scale = parts[0].full_scale
    return Contents(names, np.vstack(spectra), samples, "nm", notes, attributes, scale)


def _read_part(path: Path, units: str | None) -> Contents:
    with reading(path):
        part = read_text_file(path, units)
        if part.wavelengths is None:
            raise InputError("it has no wavelengths; add them, or move it out of the folder")
    names = [path.stem if is_nameless(name) else name for name in part.names]
    return replace(part, names=names, spectra=without_deleted(part.spectra))


def _notes(paths: list[Path], parts: list[Contents]) -> tuple[str, ...]:
    """Say each thing once, and of which files unless it is true of all."""
    files: dict[str, list[str]] = {}
    for path, part in zip(paths, parts, strict=True):
        for note in part.notes:
            files.setdefault(note, []).append(path.name)
    return tuple(
        note
        if len(names) == len(paths)
        else f"{names[0]}{f' and {len(names) - 1} more' * (len(names) > 1)}: {note}"
        for note, names in files.items()
    )
