"""Place a swath on the ground by the latitude and longitude of its pixels."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hsi_models.io.formats.hdf5 import decoded
from hsi_models.io.gdal import wkt_of
from hsi_models.io.metadata import noted
from hsi_models.scenes.scene import Scene

_POINTS_A_SIDE = 16
_UNPLACED = "The image is in the sensor's geometry, so the maps are not georeferenced."


def with_control_points(scene: Scene, latitude: Any, longitude: Any) -> Scene:
    """Take a lattice of ground control points from two HDF5 datasets, which may be None."""
    if any(getattr(angles, "shape", None) != scene.shape[:2] for angles in (latitude, longitude)):
        return noted(scene, _UNPLACED)
    rows, cols = (
        np.unique(np.linspace(0, n - 1, _POINTS_A_SIDE, dtype=int)) for n in latitude.shape
    )
    north, east = (decoded(angles, rows)[:, cols].astype(float) for angles in (latitude, longitude))
    known = (np.abs(north) <= 90) & (np.abs(east) <= 360)
    if known.sum() < 3:
        return noted(scene, _UNPLACED)
    if np.ptp(east[known]) > 180 > np.ptp(east[known] % 360):  # across the antimeridian
        east %= 360
    gcps = tuple(
        (float(rows[i] + 0.5), float(cols[j] + 0.5), float(east[i, j]), float(north[i, j]), 0.0)
        for i, j in np.argwhere(known)
    )
    return replace(scene, gcps=gcps, crs=wkt_of("EPSG:4326"))
