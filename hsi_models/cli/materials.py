"""What a spectral library does for `hutamp unmix`: give known materials, and name the others."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING

from hsi_models.cli.display import show_table, warn
from hsi_models.errors import InputError

if TYPE_CHECKING:
    from hsi_models.io.library import SpectralLibrary
    from hsi_models.pipeline.result import Result
    from hsi_models.results.record import Map
    from hsi_models.scenes.scene import Scene

_DOUBTFUL_DEGREES = 10


def open_library(path: Path, scene: Scene, units: str | None) -> SpectralLibrary:
    """Read a library onto the scene's bands, so that a mismatch shows before the work."""
    return _read(path, scene, units)


def open_candidates(
    path: Path, scene: Scene, units: str | None, classes: str | None
) -> dict[str, Map]:
    return _read(path, scene, units, classes).for_scene(scene)


def open_known(
    path: Path | None,
    marks: Path | None,
    scene: Scene,
    *,
    units: str | None,
    classes: str | None,
    picks: Sequence[str],
    scale: float | None,
    most: int,
) -> tuple[dict[str, Map], tuple[str, ...]]:
    """The materials in `picks`, or all, in the scene's bands and units, and notes on them.

    They come from a library at `path`, from `marks`, or from both: then a shared name is one class.
    """
    import numpy as np

    from hsi_models.io.libraries.plausibility import Checked
    from hsi_models.io.marks import read_marks

    if scale is not None and path is None:
        raise InputError("--known-scale is for --known; marks are in the scene's units already")
    if scale is not None and not 1e-15 <= scale <= 1e15:
        raise InputError(f"--known-scale is {scale:g}; give a positive factor, such as 0.0001")
    library = None if path is None else _read(path, scene, units, classes)
    listed = {} if library is None else library.for_scene(scene)
    marked, notes = {}, list[str]()
    if marks is not None:
        found = read_marks(marks, scene, classes=classes if path is None else None)
        marked, notes = found.for_scene(scene), [f"{marks.name}: {note}" for note in found.notes]
    names = list(listed | marked)
    chosen = {_find(names, pick) for pick in picks} or set(names)
    if len(chosen) > most:
        raise InputError(
            f"{len(chosen)} known materials are more than the {most} to be found; choose among "
            "them with --pick NAME, group them with --classes COLUMN, raise -n, or give "
            "the library as --candidates to have those in the scene chosen"
        )
    known = {name: spectra for name, spectra in listed.items() if name in chosen}
    if path is not None and library is not None and known:
        try:
            known, said = _in_scene_units(known, library, scene, scale)
        except InputError as error:
            raise InputError(f"{path.name}: {error}") from None
        notes += said
    for name in filter(chosen.__contains__, marked):
        known[name] = np.vstack([known[name], marked[name]]) if name in known else marked[name]
    return Checked(known), tuple(notes)


def _in_scene_units(
    known: dict[str, Map], library: SpectralLibrary, scene: Scene, scale: float | None
) -> tuple[dict[str, Map], tuple[str, ...]]:
    from hsi_models.io.libraries.plausibility import check_known, some_pixels
    from hsi_models.scenes.screening import screen

    pixels = some_pixels(scene, screen(scene))
    factor, notes = _labelled_factor(library, pixels) if scale is None else (scale, ())
    known = {name: spectra * factor for name, spectra in known.items()}
    return known, notes + check_known(known, pixels, scaled_by=factor, vouched=scale is not None)


def name_by_angle(result: Result, library: SpectralLibrary, keep: Collection[str]) -> Result:
    """Name the materials, but those in `keep`, after their nearest in the library."""
    from hsi_models.io.library import nearest_names
    from hsi_models.results.naming import renamed

    nearest = nearest_names(result.endmembers, library)
    unnamed = [number for number, name in enumerate(result.names) if name not in keep]
    unnamed.sort(key=lambda number: round(nearest[number][1], 2))  # the nearest gets no '(2)'
    new_names = _distinct([*keep, *(nearest[number][0] for number in unnamed)])[len(keep) :]
    names, warnings = list(result.names), []
    for number, name in zip(unnamed, new_names, strict=True):
        names[number], angle = name, nearest[number][1]
        if angle > _DOUBTFUL_DEGREES:
            warnings.append(
                f'The name "{name}" is doubtful: the nearest spectrum in the library is '
                f"{angle:.0f} degrees from the material found."
            )
    result = renamed(result, names)
    return replace(result, warnings=(*result.warnings, *warnings))


def show_angles(result: Result, library: SpectralLibrary, keep: Collection[str]) -> None:
    """How far each material that `name_by_angle` named is from its namesake."""
    from hsi_models.io.library import nearest_names

    pairs = zip(result.names, nearest_names(result.endmembers, library), strict=True)
    print()
    show_table(
        ["Named from the library", "Angle (degrees)"],
        [[name, f"{angle:.2f}"] for name, (_, angle) in pairs if name not in keep],
    )


def _read(
    path: Path, scene: Scene, units: str | None, classes: str | None = None
) -> SpectralLibrary:
    from hsi_models.io.library import read_library

    library = read_library(path, wavelength_units=units, classes=classes)
    try:
        library = library.in_bands_of(scene)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    for note in library.notes:
        warn(f"{path.name}: {note}")
    return library


def _labelled_factor(library: SpectralLibrary, pixels: Map) -> tuple[float, tuple[str, ...]]:
    """Follow the library's label only beside a scene in 0 to 1: the scene may be scaled too."""
    from hsi_models.io.libraries.plausibility import is_reflectance
    from hsi_models.io.tables.contents import scale_name

    if library.full_scale is None or not is_reflectance(pixels):
        return 1, ()
    label = f"The known spectra are labelled as {scale_name(library.full_scale)}"
    if not (library.spectra > 1).any():
        return 1, (f"{label}, but none exceeds 1, so they are used as they are.",)
    note = f"{label} and the scene is in 0 to 1, so they were divided by {library.full_scale:,g}."
    return 1 / library.full_scale, (note,)


def _find(names: Sequence[str], pick: str) -> str:
    """The name itself, or else the only one that it is in any case, or is whole words of."""
    if pick in names:
        return pick
    words = re.compile(rf"(?<![^\W_]){re.escape(pick)}(?![^\W_])", re.IGNORECASE)
    for matches in (words.fullmatch, words.search):
        if len(found := list(filter(matches, names))) == 1 and pick:
            return found[0]
    near = [name for name in names if pick.casefold() in name.casefold()]
    offered = (near or get_close_matches(pick, names) or names)[:5]
    raise InputError(f"the library has no spectrum {pick!r}; try {', '.join(map(repr, offered))}")


def _distinct(names: Sequence[str]) -> list[str]:
    taken: list[str] = []
    for name in names:
        candidate, number = name, 1
        while candidate in taken:
            number += 1
            candidate = f"{name} ({number})"
        taken.append(candidate)
    return taken
