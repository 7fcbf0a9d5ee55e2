"""PACE OCI swaths: L2 reflectance, and L1B with a cube for each of three detectors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from hsi_models.io.conventions import unpack
from hsi_models.io.entries import numbers_of
from hsi_models.io.formats.hdf5 import decoded, hdf5_store, read_hdf5
from hsi_models.io.hints import Hints
from hsi_models.io.products.joined import join
from hsi_models.io.products.quality import with_unapplied
from hsi_models.io.products.swath import with_control_points
from hsi_models.io.variables import cube_layout
from hsi_models.scenes.cube import Floats
from hsi_models.scenes.scene import Scene

_LEVEL_2 = ("geophysical_data/Rrs", "geophysical_data/rhos", "geophysical_data/rhot")
_LEVEL_1 = {f"observation_data/rhot_{name}": name for name in ("blue", "red", "SWIR")}


def cubes(file: Any) -> list[str]:
    return [name for name in (*_LEVEL_2, *_LEVEL_1) if name in file]


def read(file: Any, cubes: list[str], hints: Hints) -> Scene:
    if cubes[0] in _LEVEL_2:
        # Of `wavelength` and `wavelength_3d`, the list that fits the cube is taken.
        scene = read_hdf5(file, replace(hints, variable=cubes[0], band_axis=2))
        place = "navigation_data"
    else:
        lists = [f"sensor_band_parameters/{_LEVEL_1[name]}" for name in cubes]
        datasets = [file[name] for name in cubes]
        scene = join(
            [unpack(hdf5_store(d, cube_layout(d.shape, 0)), d.attrs) for d in datasets],
            [_listed(file, f"{name}_wavelength") for name in lists],
            [_listed(file, f"{name}_bandpass") for name in lists],
        )
        place = "geolocation_data"
    layers = (name for name in file[cubes[0]].parent if name.startswith(("l2_flags", "qual_")))
    scene = with_unapplied(scene, layers)
    return with_control_points(scene, file.get(f"{place}/latitude"), file.get(f"{place}/longitude"))


def _listed(file: Any, name: str) -> Floats:
    return numbers_of(decoded(file[name]) if name in file else None)
