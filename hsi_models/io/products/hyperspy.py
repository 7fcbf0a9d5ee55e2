"""HyperSpy's .hspy: an array beside a group for each axis. Read here, it stays on disk."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from hsi_models.io.formats.hdf5 import read_hdf5
from hsi_models.io.formats.instruments import signal_entries
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import annotate, noted
from hsi_models.scenes.scene import Scene


def cubes(file: Any) -> list[str]:
    groups = (f"Experiments/{name}" for name in getattr(file.get("Experiments"), "keys", tuple)())
    return [f"{g}/data" for g in groups if f"{g}/data" in file and f"{g}/axis-0" in file]


def read(file: Any, cubes: list[str], hints: Hints) -> Scene:
    dataset = file[cubes[0]]
    groups = [dataset.parent.get(f"axis-{k}") for k in range(dataset.ndim)]
    axes = [{} if group is None else {**group.attrs, **group} for group in groups]
    band_axis, entries = signal_entries(axes, dataset.shape)
    scene = read_hdf5(file, replace(hints, variable=cubes[0], band_axis=band_axis))
    if len(cubes) > 1:
        scene = noted(scene, f"{cubes[0]!r} is taken as the cube. For another, give --variable.")
    return annotate(scene, entries, hints)
