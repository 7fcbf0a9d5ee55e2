"""Recognise a scene's format or product, and give it to its reader."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from hsi_models.errors import InputError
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
from hsi_models.io.formats.matlab import read_matlab
from hsi_models.io.hints import Hints
from hsi_models.io.products import dlr_delivery
from hsi_models.io.stores import reading
from hsi_models.scenes.scene import Scene

_HDF5 = b"\x89HDF\r\n\x1a\n"
# Files that are never ENVI data, even if a header of the same name lies beside them.
_SIGNED_SUFFIXES = (".tif", ".tiff", ".nc", ".h5", ".npy", ".npz", ".png", ".jpg", ".xml")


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
                return delivery.describe(_open_file(delivery.image, hints), hints)
            return _open_file(path, hints)
    if hasattr(origin, "data_vars"):
        if hints.variable not in origin.data_vars and (hints.variable or len(origin) != 1):
            names = ", ".join(map(repr, origin.data_vars))
            raise InputError(f"this is a Dataset; give one of its variables: {names}")
        origin = origin[hints.variable or next(iter(origin))]
    if hasattr(origin, "dims") and hasattr(origin, "coords"):
        return from_dataarray(origin, hints, open_whole)
    return arrays.from_array(origin, hints)


def _open_file(path: Path, hints: Hints) -> Scene:
    """Recognise a format by its first bytes. ENVI data has none, and is known by its header."""
    if path.exists() and not path.is_file():
        raise InputError("this is a folder or a device, not a file; give the image's own path")
    with path.open("rb") as file:
        start = file.read(520)
    suffix, header = path.suffix.lower(), find_header(path)
    if suffix == ".hdr":
        _refuse_array_hints(hints, "an ENVI image")
        return _open_by_header(path, None, hints)
    if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")) and not (
        header and suffix in DATA_SUFFIXES
    ):
        from hsi_models.io.formats.geotiff import read_geotiff

        _refuse_array_hints(hints, "a GeoTIFF")
        return read_geotiff(path, hints)
    if _HDF5 in (start[:8], start[512:]):
        from hsi_models.io.products.hdf5_products import read_product

        return read_product(path, hints, matlab=start.startswith(b"MATLAB"))
    if start.startswith(b"\x93NUMPY"):
        return arrays.read_npy(path, hints)
    if start.startswith(b"PK") and (suffix == ".npz" or not header):
        return arrays.read_npz(path, hints)
    if start.startswith(b"MATLAB") or (start and suffix == ".mat"):
        return read_matlab(path, hints)
    if header and suffix not in _SIGNED_SUFFIXES:
        _refuse_array_hints(hints, "an ENVI image")
        return _open_by_header(header, path, hints)
    if not start:
        raise InputError("the file is empty; copy it again")
    if start.startswith(b"CDF"):
        raise InputError("netCDF-3 is not supported; convert it with nccopy -k nc4")
    raise InputError(
        "this is not a GeoTIFF, MATLAB, netCDF-4, HDF5, .npy or .npz file; "
        f"if it is ENVI data, put its header beside it as {path.stem}.hdr"
    )


def _open_by_header(header_path: Path, data_path: Path | None, hints: Hints) -> Scene:
    text = header_text(header_path)
    if is_esri(text):
        return read_esri(text, data_path or find_data(header_path), hints)
    header = parse_header(text)
    if "spectral library" in header.word("file type"):
        raise InputError("this is a spectral library, not an image; give the scene's file")
    if header.word("file type") == "tiff" or header_path.stem.lower().endswith((".tif", ".tiff")):
        from hsi_models.io.formats.geotiff import read_geotiff

        return read_geotiff(data_path or find_data(header_path, tiff=True), hints)
    return read_envi(header, data_path or find_data(header_path), hints)


def _refuse_array_hints(hints: Hints, kind: str) -> None:
    for name in ("variable", "band_axis", "pixel_order"):
        if getattr(hints, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} does not apply to {kind}; leave it out")
