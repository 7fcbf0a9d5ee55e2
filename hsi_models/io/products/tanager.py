"""Planet's Tanager: HDF-EOS5 with the bands first, as a swath (basic) or a grid (ortho)."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from hsi_models.io.conventions import unpack
from hsi_models.io.entries import numbers_of, text_of
from hsi_models.io.formats.hdf5 import hdf5_store
from hsi_models.io.gdal import wkt_of
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import annotate, noted
from hsi_models.io.products.quality import with_unapplied
from hsi_models.io.products.swath import with_control_points
from hsi_models.io.variables import cube_layout
from hsi_models.scenes.cube import Cube
from hsi_models.scenes.scene import Scene

_QUANTITIES = ("surface_reflectance", "toa_radiance", "surface_reflectance_uncertainty")


def cubes(file: Any) -> list[str]:
    kinds = ("GRIDS", "SWATHS")
    names = [f"HDFEOS/{kind}/HYP/Data Fields/{name}" for kind in kinds for name in _QUANTITIES]
    return [name for name in names if name in file]


def read(file: Any, cubes: list[str], hints: Hints) -> Scene:
    dataset = file[cubes[0]]
    cube = unpack(hdf5_store(dataset, cube_layout(dataset.shape, 0)), dataset.attrs)
    empty = dataset.parent.get("nodata_pixels")
    if empty is not None and empty.shape == cube.shape[:2]:
        store = hdf5_store(empty, cube_layout((*empty.shape, 1), 2))
        cube = replace(cube, mask=Cube(store, offset=-np.ones(1)))  # so that its ones are zeros
    scene = annotate(Scene(data=cube), {"wavelength units": "nm", **dataset.attrs}, hints)
    scene = with_unapplied(scene, (name for name in dataset.parent if name.endswith("_mask")))
    group = dataset.parent.parent
    if "SWATHS" in group.name:
        angles = (group.get(f"Geolocation Fields/{name}") for name in ("Latitude", "Longitude"))
        return with_control_points(scene, *angles)
    return _on_map(scene, group)


def _on_map(scene: Scene, group: Any) -> Scene:
    structure = group.file.get("HDFEOS INFORMATION/StructMetadata.0")
    text = "" if structure is None else text_of(structure[()]) or ""

    def numbers(key: str) -> list[float]:
        match = re.search(rf"{key}\s*=(.*)", text)
        return [float(value) for value in numbers_of(match and match[1])]

    corners = numbers("UpperLeftPointMtrs") + numbers("LowerRightMtrs")
    if len(corners) != 4:
        return noted(scene, "The grid's corners are missing, so the maps are not georeferenced.")
    west, north, east, south = corners
    rows, cols, _ = scene.shape
    transform = (east - west) / cols, 0.0, west, 0.0, (south - north) / rows, north
    # A negative UTM zone is in the south.
    zones = [32600 + zone if zone > 0 else 32700 - zone for zone in numbers("ZoneCode")]
    codes = [*numbers_of(group.attrs.get("epsg_code")), *zones]
    return replace(
        scene, transform=transform, crs=wkt_of(f"EPSG:{codes[0]:.0f}") if codes else None
    )
