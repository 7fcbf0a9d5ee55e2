"""EMIT L1B and L2A: a swath, with a geometric look-up table that puts it on a map."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from hsi_models.io.entries import numbers_of, text_of
from hsi_models.io.formats.hdf5 import hdf5_store, read_hdf5
from hsi_models.io.gdal import wkt_of
from hsi_models.io.hints import Hints
from hsi_models.io.products.lookup import LookupStore
from hsi_models.io.products.swath import with_control_points
from hsi_models.io.variables import cube_layout
from hsi_models.scenes.cube import Cube
from hsi_models.scenes.scene import Scene


def cubes(file: Any) -> list[str]:
    names = ("reflectance", "radiance", "reflectance_uncertainty")
    return [name for name in names if name in file and "location/glt_x" in file]


def read(file: Any, cubes: list[str], hints: Hints) -> Scene:
    scene = read_hdf5(file, replace(hints, variable=cubes[0], band_axis=2))
    tables = [file.get(f"location/glt_{axis}") for axis in "yx"]
    gdal_order = numbers_of(file.attrs.get("geotransform"))
    if tables[0] is None or tables[0].shape != tables[1].shape or len(gdal_order) != 6:
        return with_control_points(scene, file.get("location/lat"), file.get("location/lon"))
    rows, cols = (Cube(hdf5_store(t, cube_layout((*t.shape, 1), 2))) for t in tables)
    return replace(
        scene,
        data=replace(scene.data, store=LookupStore(scene.data.store, rows, cols)),
        crs=wkt_of(text_of(file.attrs.get("spatial_ref")) or "EPSG:4326"),
        transform=tuple((gdal_order[[1, 2, 0, 4, 5, 3]] + 0.0).tolist()),
    )
