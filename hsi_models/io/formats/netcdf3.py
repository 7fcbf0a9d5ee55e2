"""Classic netCDF, which SciPy reads. It is copied to HDF5 in memory, whose conventions it has."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import h5py

from hsi_models.errors import InputError
from hsi_models.io.formats.hdf5 import read_hdf5
from hsi_models.io.hints import Hints
from hsi_models.io.stores import Layout, check_loadable
from hsi_models.scenes.cube import ArrayStore, Store
from hsi_models.scenes.scene import Scene


def read_netcdf3(path: Path, hints: Hints) -> Scene:
    from scipy.io import netcdf_file

    with path.open("rb") as start:
        if start.read(4)[3:] not in (b"\1", b"\2"):
            raise InputError("netCDF's CDF-5 is not supported; convert it with nccopy -k nc4")
    check_loadable(path, 3 * path.stat().st_size)
    with netcdf_file(path, mmap=False) as classic, h5py.File(io.BytesIO(), "w") as file:
        file.attrs.update(classic._attributes)
        for name, variable in classic.variables.items():
            file[name] = variable.data
            file[name].attrs.update(variable._attributes)
            if variable.dimensions == (name,):
                file[name].make_scale(name)
        for name, variable in classic.variables.items():
            for axis, dimension in zip(file[name].dims, variable.dimensions, strict=True):
                axis.label = dimension
                if dimension != name and dimension in file and file[dimension].is_scale:
                    axis.attach_scale(file[dimension])
        return read_hdf5(file, hints, store=_in_memory)


def _in_memory(dataset: Any, layout: Layout) -> Store:
    return ArrayStore(layout.to_cube(dataset[()].reshape(layout.stored_shape)))
