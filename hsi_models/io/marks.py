"""Classes of spectra from pixels that the user has marked in the scene."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.library import SpectralLibrary
from hsi_models.io.marking.labels import from_labels
from hsi_models.io.marking.marked import Marked
from hsi_models.io.marking.shapes import from_shapes, is_vector
from hsi_models.io.opening import absolute, is_path
from hsi_models.io.reading import as_scene
from hsi_models.io.stores import reading
from hsi_models.scenes.cube import Floats
from hsi_models.scenes.gathering import Places, from_cube
from hsi_models.scenes.scene import Scene
from hsi_models.scenes.screening import screen

__all__ = ["read_marks"]

_BATCH_VALUES = 1 << 22


def read_marks(
    marks: Any,
    scene: Any,
    *,
    classes: str | None = None,
    names: Mapping[int, str] | None = None,
    most: int = 200,
) -> SpectralLibrary:
    """Take the spectra of marked pixels as a library, with a class for each kind of mark.

    `library.for_scene(scene)` is what `unmix` takes as `known`. The library's `notes` count the
    marks that lie outside the scene, on no-data, or in two classes at once.

    Parameters
    ----------
    marks : path, or array of shape (rows, cols)
        An image of whole numbers, in which 0 and no-data are unmarked. Or points, lines and
        polygons in GeoJSON, a GeoPackage or a shapefile, which need the extra `vectors`. A polygon
        marks the pixels whose centres it holds. Either may be in any CRS.
    scene : Scene, path or array
        The image that was marked.
    classes : str, optional
        The attribute that gives each shape's class. Without it, one called `class`, `name` or the
        like, or else the only one there is.
    names : mapping of int to str, optional
        A name for each number of an image, in place of those in its file, or "class 1" and so on.
    most : int
        A class with more pixels keeps this many, evenly spread.

    Returns
    -------
    SpectralLibrary

    Raises
    ------
    InputError
        The marks cannot be read, or none lies on the scene's data.
    """
    scene = as_scene(scene)
    if most < 1:
        raise InputError(f"most is {most}; give a number of pixels, from 1 up")
    if not is_path(marks):
        return _library(from_labels(marks, scene, classes, names), scene, most)
    path = absolute(marks)
    with reading(path):
        path.stat()
        if is_vector(path):
            return _library(from_shapes(path, scene, classes), scene, most)
        return _library(from_labels(path, scene, classes, names), scene, most)


def _library(marked: Marked, scene: Scene, most: int) -> SpectralLibrary:
    everything = np.concatenate([np.empty(0, np.intp), *marked.pixels.values()])
    pixels, counts = np.unique(everything, return_counts=True)
    contested = pixels[counts > 1]
    screening = screen(scene)
    step = max(1, _BATCH_VALUES // scene.shape[2])
    valid = np.zeros(len(pixels), bool)
    for start in range(0, len(pixels), step):
        valid[start : start + step] = screening.clean(_read(scene, pixels[start : start + step]))[1]

    names: list[str] = []
    spectra, empty, thinned = [], Counter[str](), Counter[str]()
    for name, own in marked.pixels.items():
        own = np.setdiff1d(own, contested)
        usable = own[valid[np.searchsorted(pixels, own)]]
        empty[name], thinned[name] = len(own) - len(usable), len(usable) * (len(usable) > most)
        kept = usable[np.linspace(0, len(usable) - 1, min(most, len(usable)), dtype=int)]
        if kept.size:
            spectra.append(np.full((len(kept), scene.shape[2]), np.nan))
            spectra[-1][:, screening.bands] = screening.clean(_read(scene, kept))[0]
            names += [name] * len(kept)
    tallies = {
        f"Marked {marked.kind} outside the scene": marked.outside,
        "Marked pixels on no-data": empty,
        "Pixels marked as two classes": Counter({"": len(contested)}),
    }
    notes = [f"{what}, left out: {_tally(found)}." for what, found in tallies.items() if +found]
    if not names:
        counted = "".join(f"{note[:1].lower()}{note[1:-1]}; " for note in notes)
        raise InputError(f"no mark lies on the scene's data; {counted}check the marks and the CRS")
    if lost := [name for name in {**marked.pixels, **marked.outside} if name not in names]:
        notes.append(f"Classes with no pixel left, and so not known: {', '.join(lost[:12])}.")
    if +thinned:
        notes.append(f"Classes are thinned to {most} pixels each, from {_tally(thinned)}.")
    return SpectralLibrary(
        tuple(names),
        np.vstack(spectra),
        notes=(*marked.notes, *notes),
        axis=scene.axis,
        band_names=scene.band_names,
    )


def _read(scene: Scene, pixels: Any) -> Floats:
    """The spectra of pixels that are counted along the rows, in rising order."""
    places = Places(*np.divmod(pixels, scene.shape[1]))
    (values,) = from_cube(scene.data, [(places, None)])
    mask = scene.data.mask
    while mask is not None:
        values[~(np.abs(from_cube(mask, [(places, None)])[0][:, 0]) > 0)] = np.nan
        mask = mask.mask
    return values


def _tally(counts: Counter[str]) -> str:
    each = ", ".join(f"{name[:40]} {count:,}" for name, count in (+counts).most_common(12) if name)
    return f"{counts.total():,}" + f" ({each})" * bool(each)
