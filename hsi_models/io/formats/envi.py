"""ENVI images: a text header beside a file of raw values."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.bands import per_band, scaling, to_nanometres, wavelengths_in_names
from hsi_models.io.formats.envi_header import Header
from hsi_models.io.stores import Layout, RawStore
from hsi_models.io.variables import Hints
from hsi_models.scenes.cube import Cube, Floats, Store
from hsi_models.scenes.scene import Scene

_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
_MAP_KEYS = ("map info", "projection info", "coordinate system string")


def read_envi(header: Header, data_path: Path, hints: Hints) -> Scene:
    store, notes = raw_store(header, data_path)
    scene = describe(store, header, hints)
    crs, transform = _georeference(header)
    if "map info" in header.entries and transform is None:
        notes += ("The header's map info cannot be read, so the maps are not georeferenced.",)
    return replace(scene, crs=crs, transform=transform, notes=notes + scene.notes)


def raw_store(header: Header, path: Path) -> tuple[RawStore, tuple[str, ...]]:
    """Lay the header over its data file, and say what had to be assumed."""
    shape = header.integer("lines"), header.integer("samples"), header.integer("bands")
    code, byte_order = header.integer("data type"), header.integer("byte order", 0)
    if code not in _TYPES:
        raise InputError(f"'data type' {code} is not a real number type; export the image as float")
    if byte_order > 1:
        raise InputError(f"the header's 'byte order' is {byte_order}; make it 0 or 1")
    for key in ("file compression", "major frame offsets", "minor frame offsets"):
        if np.any(header.numbers(key)):
            raise InputError(f"'{key}' is not supported; rewrite it with gdal_translate -of ENVI")
    interleave = header.word("interleave") or ("bsq" if shape[2] == 1 else path.suffix[1:].lower())
    if interleave not in _AXES:
        raise InputError("the header's 'interleave' is missing or unknown; make it bsq, bil or bip")

    dtype = np.dtype("<>"[byte_order] + _TYPES[code])
    offset = header.integer("header offset", 0)
    store = RawStore(path, offset, dtype, Layout(shape, _AXES[interleave]))
    store.check_size()
    notes = []
    if "byte order" not in header.entries and dtype.itemsize > 1:
        notes.append(
            "The header gives no byte order, so little-endian is assumed. "
            "If the values look wrong, add the line 'byte order = 1'."
        )
    if (spare := path.stat().st_size - store.file_size) > 0:
        notes.append(
            f"The data file has {spare:,} bytes more than its header says. "
            "Check the header's sizes, data type and offset."
        )
    return store, tuple(notes)


def describe(store: Store, header: Header, hints: Hints) -> Scene:
    """Join stored values to what the header says about their bands."""
    ignored = header.numbers("data ignore value")
    cube = Cube(store, nodata=() if ignored is None else tuple(np.unique(ignored)[:8].tolist()))
    n_bands = cube.shape[2]
    gain, offset, scale_notes = _calibration(header, n_bands)
    centres, units = header.numbers("wavelength"), header.entries.get("wavelength units")
    if centres is None:
        centres, units = wavelengths_in_names(header.names("band names"))
    wavelengths, notes = to_nanometres(centres, n_bands, units, hints.wavelength_units)
    good = np.ones(n_bands, bool)
    for key in ("bbl", "good wavelengths"):
        if (flags := header.numbers(key)) is not None:
            good &= per_band(flags, n_bands, key) > 0
    return Scene(
        data=replace(cube, gain=gain, offset=offset),
        wavelengths=wavelengths,
        good_bands=good,
        notes=scale_notes + notes,
    )


def _calibration(
    header: Header, n_bands: int
) -> tuple[Floats | None, Floats | None, tuple[str, ...]]:
    """A value is (stored * gain + offset) / reflectance scale factor."""

    def entry(key: str, default: float) -> Floats:
        numbers = header.numbers(key)
        return per_band(default if numbers is None else numbers, n_bands, key)

    plain = {"data gain values", "data offset values"} & header.entries.keys()
    prefix = "data" if plain else "data reflectance"
    gain, offset = entry(f"{prefix} gain values", 1), entry(f"{prefix} offset values", 0)
    factor = entry("reflectance scale factor", 1)
    if (factor <= 0).any():
        raise InputError("the header's 'reflectance scale factor' is not positive; correct it")
    with np.errstate(over="ignore"):
        if (factor != 1).any() and np.allclose(gain * factor, 1):
            note = "The gains and the reflectance scale factor are one scale, applied once."
            return *scaling(gain, offset, n_bands), (note,)
        return *scaling(gain / factor, offset / factor, n_bands), ()


def _georeference(header: Header) -> tuple[str | None, tuple[float, ...] | None]:
    """Have GDAL interpret the map entries, in a tidy header for an image of two bytes."""
    entries = [f"{key} = {{{header.entries[key]}}}\n" for key in _MAP_KEYS if key in header.entries]
    if not entries:
        return None, None
    from rasterio.errors import RasterioError
    from rasterio.io import MemoryFile

    from hsi_models.io.gdal import georeference, open_raster

    text = "ENVI\nsamples = 2\nlines = 1\nbands = 1\ndata type = 1\n" + "".join(entries)
    with MemoryFile(bytes(2), filename="map.img") as image:
        folder = image.name.split("/")[-2]
        try:
            with (
                MemoryFile(text.encode("ascii", "replace"), dirname=folder, filename="map.hdr"),
                open_raster(image.name, "ENVI") as raster,
            ):
                return georeference(raster)
        except (RasterioError, ValueError):
            return None, None
