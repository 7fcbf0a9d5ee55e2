"""A table of what is known of some samples, or of the grains, with a column for each material."""

from pathlib import Path
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.tables.cells import extent, is_remark, read_numbers, split_words
from hsi_models.io.text import read_text
from hsi_models.scenes.scene import Scene
from turbograph.foundation.complaints import suggest

_GRAINS = {"density", "grain_size"}
_LAYOUT = "head it like sample,clay,salt or row,col,clay,salt, and give a line for each sample"


def read_compositions(path: Path, scene: Scene) -> dict[str, Any]:
    """The arguments of `Result.calibrated`. An empty cell of a sample is 0."""
    if not path.is_file():
        raise InputError(f"{path} is not a file; check the path")
    try:
        return _parse(read_text(path, 1 << 24, "a table of compositions")[0], scene)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _parse(text: str, scene: Scene) -> dict[str, Any]:
    rows = [row for row in split_words(text) if not is_remark(row[1])]
    heading, body = rows[0][1] if rows else [], rows[1:]
    keys = 2 if [cell.lower() for cell in heading[:2]] in (["row", "col"], ["row", "column"]) else 1
    names = heading[keys : extent(heading)]
    if not body or len(names) < 2 or len(set(names)) < len(names):
        raise InputError(f"it needs a column for each material, under its own name; {_LAYOUT}")
    width = keys + len(names)
    for line, cells in body:
        if extent(cells) > width:
            raise InputError(f"line {line} has more cells than the heading; correct it")
    numbers = read_numbers([(line, (cells + [""] * width)[keys:width]) for line, cells in body])
    values = [dict(zip(names, row, strict=True)) for row in np.nan_to_num(numbers).tolist()]
    labels = [cells[0].lower().replace(" ", "_") for _, cells in body]
    if _GRAINS & set(labels):
        if sorted(labels) != sorted(_GRAINS):
            raise InputError("give one line named density and one named grain size, and no other")
        return dict(zip(labels, values, strict=True))
    places = [_place(line, cells[:keys], scene) for line, cells in body]
    if len(set(places)) < len(places):
        raise InputError("a sample is listed twice; keep one line for it")
    return {"samples": dict(zip(places, values, strict=True))}


def _place(line: int, cells: list[str], scene: Scene) -> str | tuple[int, ...]:
    if scene.samples is not None and len(cells) == 1:
        if cells[0] in scene.samples.names:
            return cells[0]
        hint = suggest(cells[0], scene.samples.names)
        raise InputError(f"the scene has no sample {cells[0]!r}; {hint}")
    shape = scene.shape[: 2 if scene.has_grid else 1]
    place = tuple(int(cell) for cell in cells if cell.isdecimal())
    if len(place) != len(shape) or np.any(np.array(place) >= shape):
        wanted = "columns row and col" if scene.has_grid else "each sample's number"
        raise InputError(
            f"line {line} is not a pixel of the scene; "
            f"give {wanted}, from 0 and below {' and '.join(map(str, shape))}"
        )
    return place
