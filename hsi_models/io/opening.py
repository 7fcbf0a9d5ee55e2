"""Recognise a scene's format or product, and give it to its reader."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from hsi_models.errors import InputError
from hsi_models.io.band_names import band_variables
from hsi_models.io.formats import arrays
from hsi_models.io.formats.dataarray import from_dataarray
from hsi_models.io.formats.envi import read_envi
from hsi_models.io.formats.envi_header import (
    DATA_SUFFIXES,
    find_data,
    find_header,
    header_text,
    parse_header,
)
from hsi_models.io.formats.esri import is_esri, read_esri
from hsi_models.io.formats.instruments import is_instrument_file, read_instrument
from hsi_models.io.formats.matlab import read_matlab
from hsi_models.io.formats.table import TABLE_SUFFIXES, read_table
from hsi_models.io.hints import Hints
from hsi_models.io.products import dlr_delivery
from hsi_models.io.stores import reading
from hsi_models.io.text import is_text
from hsi_models.scenes.scene import Scene

_HDF5 = b"\x89HDF\r\n\x1a\n"
# Files that are never ENVI data, even if a header of the same name lies beside them.
_SIGNED_SUFFIXES = (
    *(".tif", ".tiff", ".nc", ".h5", ".npy", ".npz", ".png", ".jpg", ".xml", ".jp2", ".vrt"),
    *TABLE_SUFFIXES,
)
_NOT_READ = {
    b"\x0e\x03\x13\x01": "this is HDF4, which rasterio's GDAL lacks; convert it with h4toh5",
    b"\x1f\x8b": "this is an archive; unpack it, and give the image inside",
    b"PK": "this is an archive or a workbook; unpack it, or export the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "this is a workbook; export the sheet as CSV",
}


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def absolute(path: Any) -> Path:
    # Links are not followed: an ENVI header lies beside the link, not beside its target.
    return Path(os.path.expanduser(path)).absolute()


def open_whole(origin: Any, hints: Hints) -> Scene:
    """Open a path, a Dataset, a DataArray or an array, with all its pixels and bands."""
    if is_path(origin):
        path = absolute(origin)
        with reading(path):
            if not hints.one_band and (delivery := dlr_delivery.find(path)):
                return delivery.read(_open_file, hints)
            return _open_file(path, hints)
    if hasattr(origin, "data_vars") and hints.variable is None:
        bands = band_variables({str(name): array.shape for name, array in origin.items()})
        origin = origin[bands].to_dataarray("band") if bands else origin
    if hasattr(origin, "data_vars"):
        if hints.variable not in origin.data_vars and (hints.variable or len(origin) != 1):
            names = ", ".join(map(repr, origin.data_vars))
            raise InputError(f"this is a Dataset; give one of its variables: {names}")
        array = origin[hints.variable or next(iter(origin))]
        origin = array.assign_attrs(origin.attrs | array.attrs)
    if hasattr(origin, "dims") and hasattr(origin, "coords"):
        return from_dataarray(origin, hints, open_whole)
    return arrays.from_array(origin, hints)


def _open_file(path: Path, hints: Hints) -> Scene:
    """Recognise a format by its first bytes. ENVI data has none, and is known by its header."""
    if path.is_dir() and path.suffix.lower() in (".zarr", ".safe") and (s := _by_gdal(path, hints)):
        return s
    if path.exists() and not path.is_file():
        raise InputError(
            "this is a folder or a device, not a file; give the image's own path, "
            "or stack a file for each band with gdalbuildvrt -separate"
        )
    with path.open("rb") as file:
        start = file.read(520)
    suffix, header = path.suffix.lower(), find_header(path)
    if suffix == ".hdr":
        _refuse_array_hints(hints, "an ENVI image")
        return _open_by_header(path, None, hints)
    if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")) and not (
        header and suffix in DATA_SUFFIXES
    ):
        from hsi_models.io.formats.rasters import read_raster

        _refuse_array_hints(hints, "a GeoTIFF")
        return read_raster(path, hints)
    if is_instrument_file(path) and not header:
        return read_instrument(path, hints)
    if _HDF5 in (start[:8], start[512:]):
        from hsi_models.io.products.hdf5_products import read_product

        return read_product(path, hints, matlab=start.startswith(b"MATLAB"))
    if start.startswith(b"\x93NUMPY"):
        return arrays.read_npy(path, hints)
    if start.startswith(b"PK") and (suffix == ".npz" or (not header and b".npy" in start)):
        return arrays.read_npz(path, hints)
    if start.startswith(b"MATLAB") or (start and suffix == ".mat"):
        return read_matlab(path, hints)
    if header and suffix not in _SIGNED_SUFFIXES and not start.startswith(b"EHFA_HEADER_TAG"):
        _refuse_array_hints(hints, "an ENVI image")
        return _open_by_header(header, path, hints)
    if not start:
        raise InputError("the file is empty; copy it again")
    if start.startswith(b"CDF"):
        from hsi_models.io.formats.netcdf3 import read_netcdf3

        return read_netcdf3(path, hints)
    if suffix not in TABLE_SUFFIXES and (scene := _by_gdal(path, hints)):
        return scene
    for signature, refusal in _NOT_READ.items():
        if start.startswith(signature):
            raise InputError(refusal)
    if start.lstrip().startswith((b"<", b"{")) and suffix not in TABLE_SUFFIXES:
        raise InputError(
            "this XML or JSON is not a raster in local files; give the image itself, "
            "or convert it with gdal_translate"
        )
    if suffix in TABLE_SUFFIXES or (suffix in ("", ".asc", ".dat", ".prn") and is_text(start)):
        return read_table(path, hints)
    raise InputError(
        "this is not a GeoTIFF or another raster that GDAL opens, nor a table, MATLAB, netCDF, "
        f"HDF5 or NumPy file; if it is ENVI data, put its header beside it as {path.stem}.hdr"
    )


def _by_gdal(path: Path, hints: Hints) -> Scene | None:
    from hsi_models.io.formats.rasters import find_driver, read_raster

    if (driver := find_driver(path)) is None:
        return None
    _refuse_array_hints(replace(hints, variable=None), f"an image of GDAL's format {driver}")
    return read_raster(path, hints, driver)


def _open_by_header(header_path: Path, data_path: Path | None, hints: Hints) -> Scene:
    text = header_text(header_path)
    if is_esri(text):
        return read_esri(text, data_path or find_data(header_path), hints)
    header = parse_header(text)
    if "spectral library" in header.word("file type"):
        raise InputError("this is a spectral library, not an image; give the scene's file")
    if header.word("file type") == "tiff" or header_path.stem.lower().endswith((".tif", ".tiff")):
        from hsi_models.io.formats.rasters import read_raster

        return read_raster(data_path or find_data(header_path, tiff=True), hints)
    return read_envi(header, data_path or find_data(header_path), hints)


def _refuse_array_hints(hints: Hints, kind: str) -> None:
    for name in ("variable", "band_axis", "pixel_order"):
        if getattr(hints, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} does not apply to {kind}; leave it out")
