"""Open an HDF5 file with the driver of the product that it is, or else as plain arrays."""

from __future__ import annotations

from pathlib import Path

from hsi_models.io.formats.hdf5 import open_hdf5, read_hdf5
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import noted
from hsi_models.io.products import emit, hyperspy, neon, pace, prisma, tanager
from hsi_models.scenes.scene import Scene

# `cubes(file)` lists a product's cubes, the usual one first. `read(file, cubes, hints)` opens it.
_DRIVERS = {
    "PRISMA": prisma,
    "Tanager": tanager,
    "NEON": neon,
    "PACE": pace,
    "EMIT": emit,
    "HyperSpy": hyperspy,
}


def read_product(path: Path, hints: Hints, *, matlab: bool) -> Scene:
    with open_hdf5(path) as file:
        for sensor, driver in _DRIVERS.items() if not hints.one_band else ():
            ranks = (2, 3) if driver is hyperspy else (3,)
            cubes = [name for name in driver.cubes(file) if getattr(file[name], "ndim", 0) in ranks]
            if hints.variable is not None:
                wanted = "/" + hints.variable.strip("/")
                cubes = [name for name in cubes if f"/{name}".endswith(wanted)]
            if cubes and hints.band_axis is None:
                scene: Scene = driver.read(file, cubes, hints)
                return scene
            if cubes:
                note = f"With --band-axis the array is read as stored, without the {sensor} driver."
                return noted(read_hdf5(file, hints), note)
        return read_hdf5(file, hints, matlab=matlab)
