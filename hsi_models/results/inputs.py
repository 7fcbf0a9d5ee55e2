"""Keep a result from taking the place of what it was made from."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hsi_models.errors import InputError
from hsi_models.results.run_file import RUN_FILE, read_run_file


def check_inputs_survive(
    destination: str | os.PathLike[str],
    source: Mapping[str, Any] | None,
    others: Iterable[Path | None] = (),
) -> None:
    """Refuse a folder that holds the scene, or whose earlier result is among the other inputs.

    `source` is the scene's. What a user added to a result folder outlasts its replacement.
    """
    target = Path(destination).resolve()
    if not (target / RUN_FILE).is_file():
        return
    source = source or {}
    scenes = _with_sources(Path(source["path"])) if "path" in source else []
    given = [source.get(key) for key in ("mask", "wavelengths")]
    files = [Path(file) for file in (*given, *others) if isinstance(file, str | Path)]
    replaced = {target / name for name in read_run_file(target).files} if files else set()
    lost = [path for path in scenes if _is_inside(path, target)]
    lost += [path for path in files if path.resolve() in {target, *replaced}]
    if lost:
        raise InputError(
            f"{destination} holds {lost[0].name}, which this run reads, so not even --force "
            "replaces it; name another folder for the output"
        )


def _is_inside(path: Path, folder: Path) -> bool:
    """The file itself, or a link to it."""
    return any(place.is_relative_to(folder) for place in (path.resolve(), path.parent.resolve()))


def _with_sources(path: Path) -> list[Path]:
    from hsi_models.io.formats.virtual import is_virtual, local_sources

    return [path, *(local_sources(path) if is_virtual(path) else ())]
