"""NEON's airborne reflectance, as flight lines and as tiles."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from hsi_models.io.entries import numbers_of, text_of
from hsi_models.io.formats.envi import with_map
from hsi_models.io.formats.envi_header import Header
from hsi_models.io.formats.hdf5 import hdf5_store
from hsi_models.io.gdal import wkt_of
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import annotate, noted
from hsi_models.io.variables import cube_layout
from hsi_models.scenes.cube import Cube
from hsi_models.scenes.scene import Scene


def cubes(file: Any) -> list[str]:
    return [name for site in file if (name := f"{site}/Reflectance/Reflectance_Data") in file]


def read(file: Any, cubes: list[str], hints: Hints) -> Scene:
    dataset = file[cubes[0]]
    group = dataset.parent

    def metadata(name: str) -> Any:
        return group[f"Metadata/{name}"][()] if f"Metadata/{name}" in group else None

    entries = {
        "wavelength_nm": metadata("Spectral_Data/Wavelength"),
        "fwhm": metadata("Spectral_Data/FWHM"),
        "data ignore value": dataset.attrs.get("Data_Ignore_Value"),
        "reflectance scale factor": dataset.attrs.get("Scale_Factor", 1),
    }
    cube = Cube(hdf5_store(dataset, cube_layout(dataset.shape, 2)))
    scene = annotate(Scene(data=cube), entries, hints)
    for key in ("Band_Window_1_Nanometers", "Band_Window_2_Nanometers"):
        water = numbers_of(group.attrs.get(key, dataset.attrs.get(key)))
        if len(water) == 2 and scene.wavelengths is not None:
            dry = (scene.wavelengths < water[0]) | (scene.wavelengths > water[1])
            scene = replace(scene, good_bands=scene.good_bands & dry)
    if len(cubes) > 1:
        scene = noted(scene, f"{cubes[0]!r} is taken as the cube. For another, give --variable.")

    if map_info := text_of(metadata("Coordinate_System/Map_Info")):
        scene = with_map(scene, Header({"map info": map_info.strip("{}")}))
    code = numbers_of(metadata("Coordinate_System/EPSG Code"))
    return replace(scene, crs=(wkt_of(f"EPSG:{code[0]:.0f}") if code.size else None) or scene.crs)
