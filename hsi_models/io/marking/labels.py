"""An image of whole numbers, one for each class."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError
from hsi_models.io.formats.envi_header import find_header, read_header
from hsi_models.io.grids import Grid, RegriddedStore
from hsi_models.io.marking.marked import MOST_CLASSES, Marked
from hsi_models.io.overlays import laid_over, open_overlay
from hsi_models.io.stores import split_rows
from hsi_models.scenes.cube import Cube
from hsi_models.scenes.scene import Scene

Indices = NDArray[np.intp]


def from_labels(
    origin: Any, scene: Scene, column: str | None, names: Mapping[int, str] | None
) -> Marked:
    if column is not None:
        raise InputError("an image of labels has no columns; leave out --classes")
    overlay = open_overlay(origin, "label image")
    cube, notes = laid_over(overlay, scene, "label image")
    known = {**(_class_names(origin) if isinstance(origin, Path) else {}), **(names or {})}

    def name(label: int) -> str:
        return known.get(label) or f"class {label}"

    found: dict[int, list[Indices]] = defaultdict(list)
    for rows, cols, labels in _labelled(cube):
        for label in np.unique(labels).tolist():
            found[label].append((rows * scene.shape[1] + cols)[labels == label])
        if len(found) > MOST_CLASSES:
            raise InputError(f"it has over {MOST_CLASSES} labels; give one number for each class")
    pixels: dict[str, Indices] = {}
    for label, parts in sorted(found.items()):
        pixels[name(label)] = np.concatenate([*parts, pixels.get(name(label), parts[0][:0])])
    if _has_two_blanks(overlay.data):
        notes += ("Both 0 and no-data are taken as unmarked. If 0 is a class, number from 1.",)
    outside = Counter[str]()
    for labels in _outside(overlay, cube, scene):
        for label, count in zip(*np.unique(labels, return_counts=True), strict=True):
            outside[name(int(label))] += int(count)
    return Marked(pixels, outside, "pixels", notes)


def _labelled(cube: Cube) -> Iterator[tuple[Indices, Indices, Indices]]:
    """The rows, columns and labels of the marked pixels, a strip at a time."""
    for part in split_rows(slice(0, cube.shape[0]), 64 * cube.shape[1]):
        values = cube.read(part, slice(None))[..., 0]
        rows, cols = np.nonzero(values > 0)
        if (values[rows, cols] % 1).any():
            raise InputError("its labels are not whole numbers; give one number for each class")
        yield rows + part.start, cols, values[rows, cols].astype(np.intp)


def _has_two_blanks(cube: Cube) -> bool:
    has_zero = has_other = False
    for part in split_rows(slice(0, cube.shape[0]), 64 * cube.shape[1]):
        values = cube.read(part, slice(None))
        has_zero |= bool((values == 0).any())
        has_other |= not (values >= 0).all()
    return has_zero and has_other


def _outside(overlay: Scene, laid: Cube, scene: Scene) -> Iterator[Indices]:
    source, target = Grid.of(overlay), Grid.of(scene)
    is_regridded = isinstance(laid.store, RegriddedStore)
    is_cropped = laid.window is not None and laid.store is overlay.data.store
    for rows, cols, labels in _labelled(overlay.data) if is_regridded or is_cropped else ():
        centres = np.c_[cols, rows] + 0.5
        if laid.window is None:
            centres = target.pixels(source.places(centres), source.crs)
        else:
            centres -= [laid.window[1].start, laid.window[0].start]
        yield labels[~target.holds(centres)]


def _class_names(path: Path) -> dict[int, str]:
    """ENVI keeps them in the header. GDAL has them, or a table of attributes, in a sidecar."""
    names: list[str] = []
    header = path if path.suffix.lower() == ".hdr" else find_header(path)
    with suppress(InputError):
        names = read_header(header).names("class names") if header else []
    with suppress(OSError, ElementTree.ParseError, ValueError, IndexError):
        root = ElementTree.parse(path.with_name(f"{path.name}.aux.xml"))
        names = names or [item.text or "" for item in root.iterfind(".//CategoryNames/Category")]
        # In GDAL's tables a field of usage 2 is the name, and one of usage 5 the value.
        usages = [field.findtext("Usage") for field in root.iterfind(".//FieldDefn")]
        if not names and "2" in usages:
            table = [[cell.text or "" for cell in row] for row in root.iterfind(".//Row")]
            return {
                int(float(row[usages.index("5")])) if "5" in usages else k: row[usages.index("2")]
                for k, row in enumerate(table)
            }
    return dict(enumerate(names))
