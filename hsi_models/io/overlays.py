"""Lay an image of one band, such as a mask or labels, over a scene."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.grids import Grid, RegriddedStore
from hsi_models.io.hints import Hints
from hsi_models.io.opening import is_path, open_whole
from hsi_models.io.products.lookup import LookupStore
from hsi_models.scenes.cube import ArrayStore, Cube
from hsi_models.scenes.scene import Scene


def open_overlay(origin: Any, kind: str) -> Scene:
    """Open a file, a DataArray or an array. A file is read a window at a time."""
    if is_path(origin):
        return open_whole(origin, Hints(one_band=True))
    if {"x", "y"} <= set(getattr(origin, "coords", ())) and set(origin.dims) == {"x", "y"}:
        return open_whole(origin.drop_vars("band", errors="ignore").expand_dims("band"), Hints())
    values = np.ma.filled(np.asanyarray(origin), 0)
    if values.ndim not in (1, 2, 3):
        raise InputError(f"the {kind} is not an image; give an array of (rows, cols)")
    return Scene(data=Cube(ArrayStore(values.reshape(*values.shape, *[1] * (3 - values.ndim)))))


def laid_over(overlay: Scene, scene: Scene, kind: str) -> tuple[Cube, tuple[str, ...]]:
    """The overlay on the scene's pixels: by place if both have one, and otherwise by pixel."""
    cube, store = overlay.data, scene.data.store
    whole, shown = store.shape[:2], scene.shape[:2]
    source, target = Grid.of(overlay), Grid.of(scene)
    notes: tuple[str, ...] = ()
    if cube.shape[2] == 1 and source.transform and target.is_placed and not source.is_same(target):
        regridded = RegriddedStore(cube, source, target)
        if scene.data.window and cube.shape[:2] == whole and _is_cut_from(source, scene):
            return cube.cropped(*scene.data.window), ()
        if covered := regridded.covered():
            rest = f" It covers {covered:.0%} of the scene, and is zero elsewhere." * (covered < 1)
            note = f"The {kind} is on another grid than the scene, and is matched by place.{rest}"
            return Cube(regridded), (note,)
        if source.crs and target.crs:
            raise InputError(
                f"the {kind} lies elsewhere on the map than the scene; check the CRS of both"
            )
        notes = (f"The {kind} is matched by pixel, since its coordinates are not the scene's.",)
    if isinstance(store, LookupStore) and whole != cube.shape[:2] == store.swath.shape[:2]:
        cube = replace(cube, store=replace(store, swath=cube.store))
    if cube.shape == (*whole, 1):
        cube = cube if scene.data.window is None else cube.cropped(*scene.data.window)
    elif cube.shape != (*shown, 1):
        raise InputError(
            "the {} is {} x {} with {} band(s); ".format(kind, *cube.shape)
            + "give one band of {} x {} pixels".format(*whole)
        )
    return cube, notes


def _is_cut_from(grid: Grid, scene: Scene) -> bool:
    """Whether the scene's window lies on this grid just where it lies on the whole scene."""
    assert scene.data.window is not None
    rows, cols = scene.data.window
    corners = np.array([[0.0, 0], [len(cols), 0], [0, len(rows)]])
    found = grid.pixels(Grid.of(scene).places(corners), Grid.of(scene).crs)
    return bool(np.abs(found - corners - [cols.start, rows.start]).max() < 0.01)
