"""PRISMA L1 and L2: VNIR and SWIR cubes of (rows, bands, cols), described by root attributes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.entries import numbers_of
from hsi_models.io.formats.hdf5 import hdf5_store
from hsi_models.io.gdal import wkt_of
from hsi_models.io.hints import Hints
from hsi_models.io.products.joined import join
from hsi_models.io.products.quality import FlaggedStore
from hsi_models.io.products.swath import with_control_points
from hsi_models.io.scaling import scaled
from hsi_models.io.variables import cube_layout
from hsi_models.scenes.cube import Cube, Floats, Store
from hsi_models.scenes.scene import Scene

# HCO is the coregistered pair. L1 also has HRC, which is not.
_SWATHS = ("L2D_HCO", "L2C_HCO", "L2B_HCO", "L1_HCO", "L1_HRC")
_PIXEL_METRES = 30


def cubes(file: Any) -> list[str]:
    fields = [f"HDFEOS/SWATHS/PRS_{swath}/Data Fields" for swath in _SWATHS]
    names = [f"{group}/{detector}_Cube" for group in fields for detector in ("VNIR", "SWIR")]
    return [name for name in names if name in file]


def read(file: Any, cubes: list[str], hints: Hints) -> Scene:
    swath = file[cubes[0]].parent.parent
    datasets = [file[name] for name in cubes if file[name].parent.parent == swath]
    detectors = ["Vnir" if d.name.endswith("VNIR_Cube") else "Swir" for d in datasets]
    scene = join(
        [_scaled(d, name, hints) for d, name in zip(datasets, detectors, strict=True)],
        [_centres(file, name) for name in detectors],
        [numbers_of(file.attrs.get(f"List_Fwhm_{name}")) for name in detectors],
    )
    keys = [
        f"Product_{corner}corner_{way}ing" for corner in ("UL", "LR") for way in ("east", "north")
    ]
    grid = np.concatenate([numbers_of(file.attrs.get(key)) for key in (*keys, "Epsg_Code")])
    if "L2D" in swath.name and len(grid) == 5:
        return _on_map(scene, *grid.tolist())
    suffix = "_VNIR" if "L1" in swath.name else ""
    angles = (swath.get(f"Geolocation Fields/{name}{suffix}") for name in ("Latitude", "Longitude"))
    return with_control_points(scene, *angles)


def _centres(file: Any, detector: str) -> Floats:
    """A band that was not acquired has a wavelength or a flag of zero."""
    centres = numbers_of(file.attrs.get(f"List_Cw_{detector}"))
    flags = numbers_of(file.attrs.get(f"List_Cw_{detector}_Flags"))
    return centres * (flags != 0) if len(flags) == len(centres) else centres


def _scaled(dataset: Any, detector: str, hints: Hints) -> Cube:
    def number(key: str) -> float:
        values = numbers_of(dataset.file.attrs.get(key))
        if len(values) != 1:
            raise InputError(f"it lacks the attribute {key}; download the product again")
        return float(values[0])

    if "PRS_L1" in dataset.name:
        scale = 1 / number(f"ScaleFactor_{detector}"), -number(f"Offset_{detector}")
    else:
        low, high = number(f"L2Scale{detector}Min"), number(f"L2Scale{detector}Max")
        scale = (high - low) / 65535, low
    layout = cube_layout(dataset.shape, 1)
    store: Store = hdf5_store(dataset, layout)
    for level in () if hints.keep_flagged else ("SAT", "L2"):
        errors = dataset.parent.get(f"{detector.upper()}_PIXEL_{level}_ERR_MATRIX")
        if errors is not None and errors.shape != dataset.shape:
            raise InputError(
                "its error matrix does not fit its cube; download the product again, "
                "or do without it by --keep-flagged"
            )
        if errors is not None:
            store = FlaggedStore(store, hdf5_store(errors, layout))
    return scaled(Cube(store), *scale)


def _on_map(
    scene: Scene, west: float, north: float, east: float, south: float, code: float
) -> Scene:
    rows, cols, _ = scene.shape
    # The corners are the centres of pixels, unless they span the image's whole width.
    inset = 0 if abs(east - west - _PIXEL_METRES * cols) < 1 else 0.5
    width = (east - west) / max(1, cols - 2 * inset)
    height = (north - south) / max(1, rows - 2 * inset)
    transform = width, 0.0, west - inset * width, 0.0, -height, north + inset * height
    return replace(scene, crs=wkt_of(f"EPSG:{code:.0f}"), transform=transform)
