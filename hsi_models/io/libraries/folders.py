"""A folder with a file for each spectrum."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.axes import reconcile
from hsi_models.io.formats.instruments import is_instrument_file
from hsi_models.io.libraries.resampling import common_samples, interpolate_onto
from hsi_models.io.libraries.text_files import TEXT_SUFFIXES, read_spectra_file
from hsi_models.io.stores import reading
from hsi_models.io.tables.contents import Contents, check_library_size
from hsi_models.io.tables.headings import is_nameless
from hsi_models.scenes.axis import SpectralAxis
from hsi_models.scenes.cube import Floats

_NOT_A_SPECTRUM = re.compile(
    r"^(\.|readme|licen[cs]e|errorbars)|\.ancillary\.txt$"
    r"|_(wavelengths|wavenumbers?|bandpass|resolution|srf)_",
    re.IGNORECASE,
)
_MOST_NAMED = 20
_MOST_REFLECTANCE = 1.5


def read_folder(folder: Path, units: str | None) -> Contents:
    """Read the files in order of name, and bring them to one set of wavelengths."""
    files = [
        p for p in sorted(folder.iterdir()) if p.is_file() and not _NOT_A_SPECTRUM.search(p.name)
    ]
    paths = [
        path for path in files if path.suffix.lower() in TEXT_SUFFIXES or is_instrument_file(path)
    ]
    if not paths:
        raise InputError(
            f"the folder has no spectra as text ({', '.join(TEXT_SUFFIXES)}); export them so, "
            "or give the library's file or the folder that holds them"
        )
    check_library_size(len(paths), 1)
    read, faults = _read_parts(paths, units)
    read, misfits = _of_one_kind(_in_one_scale(read))
    faults += misfits
    skipped = [f"Skipped {fault}." for fault in faults[:_MOST_NAMED]]
    if len(faults) > _MOST_NAMED:
        skipped.append(f"Skipped {len(faults) - _MOST_NAMED} more files that cannot be read.")
    parts = list(read.values())
    names = [name for part in parts for name in part.names]
    notes = (*_notes(list(read), parts), *skipped)
    if others := sorted(path.name for path in set(files) - set(paths)):
        notes += (f"Files left out as not text: {len(others)}, such as {others[0]}.",)

    axes, unit, is_assumed = _in_one_unit([part.axis for part in parts if part.axis])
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
    axis = SpectralAxis(samples, unit, is_assumed)
    return Contents(
        names, np.vstack(spectra), None, (), notes, attributes, parts[0].full_scale, axis=axis
    )


def _read_parts(paths: list[Path], units: str | None) -> tuple[dict[Path, Contents], list[str]]:
    """The files that can be read, and what is wrong with each that cannot."""
    parts, faults = {}, []
    for path in paths:
        try:
            with reading(path):
                part = read_spectra_file(path, units)
                if part.axis is None or np.isnan(part.spectra).all():
                    raise InputError("it has no wavelengths or no values; add them")
        except InputError as error:
            faults.append(str(error))
        else:
            names = [path.stem if is_nameless(name) else name for name in part.names]
            parts[path] = replace(part, names=names)
    if not parts:
        raise InputError(f"none of its {len(paths)} files can be read; {faults[0]}")
    return parts, faults


def _in_one_scale(parts: dict[Path, Contents]) -> dict[Path, Contents]:
    """Beside files in 0 to 1, those labelled as percent or the like are brought to that too."""
    bare = [part.spectra for part in parts.values() if part.full_scale is None]
    if len({part.full_scale for part in parts.values()}) == 1:
        return parts
    if any(np.nanmedian(spectra) > _MOST_REFLECTANCE for spectra in bare):
        return parts
    return {
        path: replace(part.divided(part.full_scale), full_scale=None)
        for path, part in parts.items()
    }


def _of_one_kind(parts: dict[Path, Contents]) -> tuple[dict[Path, Contents], list[str]]:
    """Keep the files that agree with most, on a scale and on whether the axis is a Raman shift."""
    stated = [p.axis.unit == "raman" for p in parts.values() if p.axis and not p.axis.is_assumed]
    is_shift = 2 * sum(stated) > len(stated)
    faults = {}
    for path, part in parts.items():
        assert part.axis is not None
        is_free = part.axis.is_assumed and (part.axis.unit != "raman" or not stated)
        if not is_free and (part.axis.unit == "raman") != is_shift:
            faults[path] = f"its axis is {part.axis.label}, unlike those of the others"
    scales = Counter(part.full_scale for path, part in parts.items() if path not in faults)
    for path, part in parts.items():
        if part.full_scale != scales.most_common(1)[0][0]:
            faults.setdefault(path, "its values are not labelled with the scale of the others")
    kept = {path: part for path, part in parts.items() if path not in faults}
    return kept, [f"{path.name}: {fault}" for path, fault in faults.items()]


def _in_one_unit(axes: list[SpectralAxis]) -> tuple[list[Floats], str, bool]:
    """A file that states its unit settles that of the bare ones."""
    stated = next((axis for axis in axes if not axis.is_assumed), None)
    axes = [reconcile(axis, stated)[0] if stated else axis for axis in axes]
    units = {axis.unit for axis in axes}
    lengths = [axis.is_wavelength for axis in axes]
    is_through_zero = any((axis.values <= 0).any() for axis in axes)
    if is_through_zero and any(a.is_wavelength and not a.is_assumed for a in axes):
        raise InputError("only some of its files are in wavelengths; give them all one axis")
    if is_through_zero:  # so the bare ones are shifts too
        unit = axes[lengths.index(False)].unit
        axes = [replace(a, unit=unit) if a.is_assumed else a for a in axes]
    else:
        unit = "nm" if len(units) > 1 and any(lengths) else axes[0].unit
    return [axis.to(unit) for axis in axes], unit, stated is None and len(units) == 1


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
