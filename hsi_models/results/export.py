"""Copies of a result in the formats of ENVI and MATLAB."""

import re
from collections.abc import Callable
from dataclasses import replace
from math import atan2, cos, hypot, prod, sin
from pathlib import Path
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.results.blocks import float_type, grid_shape
from hsi_models.results.map_rasters import write_map
from hsi_models.results.record import Record

_MAT_VARIABLE_BYTES = 2**31
_MOST_DRIFT = 0.01
"""In pixels, at the far corner of the map."""
_PIXEL_SIZES = re.compile(rb"^(map info = \{[^,]*(?:,[^,]*){4})(?:,[^,}]*){2}", re.MULTILINE)


def write_envi(result: Record, folder: Path) -> None:
    """Write the maps as ENVI images, and the endmembers as an ENVI spectral library."""
    # In a folder of their own, or ENVI would take abundances.hdr to describe abundances.tif.
    folder = folder / "envi"
    folder.mkdir()
    # A header has no way to quote the characters that delimit its lists.
    names = [re.sub(r"[\s,{}=]+", " ", name).strip() for name in result.names]
    grid, sizes = envi_grid(result.transform, result.pixel_shape), None
    if grid is not None and grid[1] == grid[3] == 0:
        # GDAL would write a mirror as a rotation. So it gets north up, and the signs go in after.
        a, _, c, _, e, f = grid
        grid, sizes = (abs(a), 0.0, c, 0.0, -abs(e), f), f", {a!r}, {-e!r}".encode()
    for field in result.maps:
        image, header = folder / f"{field}.img", folder / f"{field}.hdr"
        write_map(image, replace(result, transform=grid), field, names, driver="ENVI")
        # GDAL describes an image by its path, which is that of the staging folder.
        text = header.read_bytes().replace(bytes(image), field.encode())
        if result.caveats:
            text += _caveats_entry(result.caveats)
        header.write_bytes(_PIXEL_SIZES.sub(rb"\1" + sizes, text) if sizes else text)
    _write_library(folder / "endmembers.sli", result, names)


def _caveats_entry(caveats: tuple[str, ...]) -> bytes:
    lines = (re.sub(r"[\s{}=]+", " ", caveat)[:2000] for caveat in caveats)
    return "\n".join(["caveats = {", *lines]).encode(errors="replace") + b"}\n"


def envi_grid(
    transform: tuple[float, ...] | None, shape: tuple[int, ...]
) -> tuple[float, ...] | None:
    """The transform as `map info` can hold it: signed pixel sizes, or sizes and a rotation."""
    if transform is None:
        return None
    a, b, c, d, e, f = map(float, transform)
    angle, width, height = atan2(b, a), hypot(a, b), hypot(d, e)
    rows, cols = grid_shape(shape)
    for p, q, r, s in ((a, 0.0, 0.0, e), (a, b, height * sin(angle), -height * cos(angle))):
        drift = cols * hypot(p - a, r - d) + rows * hypot(q - b, s - e)
        if drift <= _MOST_DRIFT * min(width, height):
            return p, q, c, r, s, f
    raise InputError(
        "an ENVI header cannot hold this grid, which is sheared, or is rotated and has mirrored "
        "or oblong pixels; leave out the envi format, and open the GeoTIFFs in ENVI"
    )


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
    places, units = result.wavelengths, "Nanometers"
    if places is None and result.axis is not None:
        places, units = result.axis.values, result.axis.label
    if places is not None:
        entries["wavelength units"] = units
        entries["wavelength"] = "{\n" + ",\n".join(map(str, places.tolist())) + "}"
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
    small: dict[str, Any] = {"names": _cells(result.names)}
    for field in ("endmembers", "endmember_std", "noise_std", "wavelengths", "crs", "transform"):
        if getattr(result, field) is not None:
            small[field] = getattr(result, field)
    if result.axis is not None:
        small |= {"axis": result.axis.values, "axis_label": result.axis.label}
    if result.has_samples and result.samples:
        small["samples"] = np.array(result.samples.names, object)
    if result.residual is not None:  # An earlier release did not look for any.
        small["caveats"] = _cells(result.caveats)
    if result.gcps:
        small["gcps"] = np.array(result.gcps, float)
    if result.rpcs:
        small["rpcs"] = {key: value for key, value in result.rpcs.items() if value is not None}
    with (folder / "result.mat").open("wb") as file:
        savemat(file, small | {"converged": bool(result.converged)})
        # Appended one by one, so that only one map is in memory at a time.
        for field in result.maps:
            whole = np.asarray(getattr(result, field)[0 : result.pixel_shape[0]])
            savemat(file, {field: whole}, oned_as="column")


def _cells(texts: tuple[str, ...]) -> Any:
    return np.array([text.encode(errors="replace").decode() for text in texts], object)


EXPORTERS: dict[str, Callable[[Record, Path], None]] = {"envi": write_envi, "matlab": write_matlab}
