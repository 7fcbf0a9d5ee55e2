"""Map a scene one window at a time, with the graph that mapped its sample."""

import os
from dataclasses import dataclass
from math import prod

import numpy as np

from hsi_models.errors import InputError
from hsi_models.inference.mapping.beliefs import on_grid
from hsi_models.inference.mapping.fused import FusedMapper
from hsi_models.inference.mapping.mapper import Mapper
from hsi_models.results.record import MAPS, MATERIAL_MAPS, Map
from hsi_models.scale.checkpoint import WindowStore
from hsi_models.scale.disk_maps import DTYPE, check_room, map_files
from hsi_models.scale.windows import Reader, Window, split_scene
from hsi_models.scale.workers import Workers
from hsi_models.scenes.scene import Scene

WINDOW_PIXELS = 1 << 14
"""Smaller windows spend more on their halo and in Python, and larger ones leave the cache."""
_ASPECT = 4
"""Wide windows are read and written in longer runs."""
HALO = 4
"""Pixels mapped on each side of a window and thrown away, so that its edge has neighbours."""

Layers = dict[str, Map]


@dataclass(frozen=True, eq=False)
class WindowMapper:
    reader: Reader
    mapper: Mapper | FusedMapper
    store: WindowStore | None
    remote: bool
    """Whether it runs in another process, from which maps come by way of the store."""

    def __call__(self, window: Window) -> Layers | None:
        layers = self._map(window)
        if self.store:
            self.store.save(window, layers)
        return None if self.remote else layers

    def _map(self, window: Window) -> Layers:
        model, has_grid = self.mapper.model, self.reader.scene.has_grid
        outer = window.grown(HALO if has_grid and self.mapper.is_spatial else 0, self.reader.whole)
        values, valid = self.reader.read(outer)
        core = window.within(outer)
        if not valid[core].any():
            shapes = dict.fromkeys(MATERIAL_MAPS, (len(model.endmembers),))
            return {n: np.full(window.shape + shapes.get(n, ()), np.nan, DTYPE) for n in MAPS}
        wanted = np.zeros_like(valid)
        wanted[core] = True
        maps = self.mapper.map_block(values, valid, has_grid=has_grid, wanted=wanted)
        return on_grid(maps, valid[core], has_grid=True, dtype=DTYPE)


def windows_of(scene: Scene) -> list[Window]:
    return split_scene(scene, WINDOW_PIXELS, _ASPECT)


def map_windows(
    reader: Reader, mapper: Mapper, workers: Workers, store: WindowStore | None
) -> Layers:
    """The maps of the whole scene, by their names in `Result`. Stored windows are not redone."""
    shape = reader.whole.shape if reader.scene.has_grid else reader.whole.shape[:1]
    materials = len(mapper.model.endmembers)
    folder = store.folder if store else None
    if folder and os.access(folder.parent, os.W_OK):
        folder = folder.parent  # The maps outlive the checkpoint.
    windows = windows_of(reader.scene)
    stored = store.holding(windows) if store else set()
    with map_files(shape, materials, folder) as files:
        remaining = []
        for window in windows:
            if store and window in stored and (layers := store.load(window)):
                files.put(window, layers)
            else:
                remaining.append(window)
        pixels = sum(prod(window.shape) for window in remaining)
        check_room(pixels, materials, folder, copies=2 if store else 1)
        job = WindowMapper(reader, FusedMapper.of(mapper) or mapper, store, workers.remote)
        outcomes = workers.run("mapping the scene", job, remaining)
        for window, outcome in zip(remaining, outcomes, strict=True):
            layers = store.load(window) if store and workers.remote else outcome
            if layers is None:
                raise InputError(
                    "a window that was mapped is missing from the checkpoint; "
                    "see that every worker shares that folder and no other run uses it, and resume"
                )
            files.put(window, layers)
        return files.arrays()
