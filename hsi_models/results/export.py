"""Copies of a result in the formats of ENVI and MATLAB."""

import re
from collections.abc import Callable
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.results.blocks import float_type
from hsi_models.results.map_rasters import write_map
from hsi_models.results.record import MAPS, Record

_MAT_VARIABLE_BYTES = 2**31


def write_envi(result: Record, folder: Path) -> None:
    """Write the maps as ENVI images, and the endmembers as an ENVI spectral library."""
    # In a folder of their own, or ENVI would take abundances.hdr to describe abundances.tif.
    folder = folder / "envi"
    folder.mkdir()
    # A header has no way to quote the characters that delimit its lists.
    names = [re.sub(r"[\s,{}=]+", " ", name).strip() for name in result.names]
    for field in MAPS:
        write_map(folder / f"{field}.img", result, field, names, driver="ENVI")
        header = folder / f"{field}.hdr"
        # GDAL describes an image by its path, which is that of the staging folder.
        text = header.read_bytes().replace(bytes(folder / f"{field}.img"), field.encode())
        header.write_bytes(text)
    _write_library(folder / "endmembers.sli", result, names)


def _write_library(path: Path, result: Record, names: list[str]) -> None:
    path.write_bytes(np.asarray(result.endmembers, "<f8").tobytes())
    entries = {
        "samples": result.endmembers.shape[1],
        "lines": len(names),
        "bands": 1,
        "header offset": 0,
        "file type": "ENVI Spectral Library",
        "data type": 5,
        "interleave": "bsq",
        "byte order": 0,
        "spectra names": "{" + ", ".join(names) + "}",
    }
    if result.wavelengths is not None:
        entries["wavelength units"] = "Nanometers"
        entries["wavelength"] = "{\n" + ",\n".join(map(str, result.wavelengths.tolist())) + "}"
    text = "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in entries.items())
    path.with_suffix(".hdr").write_text(text, encoding="utf-8", errors="replace")


def write_matlab(result: Record, folder: Path) -> None:
    """Write result.mat (version 5), whose variables are named and shaped as `Result`'s fields."""
    from scipy.io import savemat

    size = prod(result.abundances.shape) * float_type(result.abundances).itemsize
    if size >= _MAT_VARIABLE_BYTES:
        raise InputError(
            f"the abundances take {size / 2**30:.1f} GiB, and a variable in a MAT-file at most 2; "
            "leave out the matlab format, and open the GeoTIFFs with MATLAB's readgeoraster"
        )
    small: dict[str, Any] = {
        "names": np.array([name.encode(errors="replace").decode() for name in result.names], object)
    }
    for field in ("endmembers", "endmember_std", "noise_std", "wavelengths", "crs", "transform"):
        if getattr(result, field) is not None:
            small[field] = getattr(result, field)
    with (folder / "result.mat").open("wb") as file:
        savemat(file, small | {"converged": bool(result.converged)})
        # Appended one by one, so that only one map is in memory at a time.
        for field in MAPS:
            whole = np.asarray(getattr(result, field)[0 : result.pixel_shape[0]])
            savemat(file, {field: whole}, oned_as="column")


EXPORTERS: dict[str, Callable[[Record, Path], None]] = {"envi": write_envi, "matlab": write_matlab}
