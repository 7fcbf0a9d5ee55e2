"""What a spectral library does for `hutamp unmix`: give known materials, and name the others."""

from __future__ import annotations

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


def open_library(path: Path, scene: Scene) -> SpectralLibrary:
    """Read a library onto the scene's bands, so that a mismatch shows before the work."""
    from hsi_models.io.library import SpectralLibrary, read_library

    library = read_library(path)
    for note in library.notes:
        warn(f"{path.name}: {note}")
    return SpectralLibrary(library.names, library.resample(scene.wavelengths, scene.shape[2]))


def pick_known(library: SpectralLibrary, picks: Sequence[str], most: int) -> dict[str, Map]:
    """The spectra named in `picks`, or all of them."""
    rows = sorted({_find(library.names, pick) for pick in picks} or range(len(library.names)))
    if len(rows) > most:
        raise InputError(
            f"{len(rows)} known materials are more than the {most} to be found; "
            "choose among them with --pick NAME, or raise -n"
        )
    names = _distinct([library.names[row] for row in rows])
    return dict(zip(names, library.spectra[rows], strict=True))


def name_by_angle(result: Result, library: SpectralLibrary, keep: Collection[str]) -> Result:
    """Name the materials, but those in `keep`, after their nearest in the library."""
    from hsi_models.io.library import nearest_names

    nearest = nearest_names(result.endmembers, library)
    unnamed = [number for number, name in enumerate(result.names) if name not in keep]
    new_names = _distinct([*keep, *(nearest[number][0] for number in unnamed)])[len(keep) :]
    names, warnings = list(result.names), list(result.warnings)
    for number, name in zip(unnamed, new_names, strict=True):
        names[number], angle = name, nearest[number][1]
        if angle > _DOUBTFUL_DEGREES:
            warnings.append(
                f'The name "{name}" is doubtful: the nearest spectrum in the library is '
                f"{angle:.0f} degrees from the material found."
            )
    show_table(
        ["Named from the library", "Angle (degrees)"],
        [[names[number], f"{nearest[number][1]:.2f}"] for number in unnamed],
    )
    return replace(result, names=tuple(names), warnings=tuple(warnings))


def _find(names: Sequence[str], pick: str) -> int:
    if pick in names:
        return names.index(pick)
    rows = [row for row, name in enumerate(names) if name.casefold() == pick.casefold()]
    if len(rows) == 1:
        return rows[0]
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
