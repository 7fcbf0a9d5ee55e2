"""ENVI images: a text header beside a file of raw values."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.byte_order import check_byte_order
from hsi_models.io.formats.envi_header import Header
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import annotate, noted
from hsi_models.io.scaling import per_band
from hsi_models.io.stores import Layout, RawStore
from hsi_models.scenes.cube import Cube, Store
from hsi_models.scenes.scene import Scene

_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
_MAP_KEYS = ("map info", "projection info", "coordinate system string", "geo points", "rpc info")
_BY_BAND = (
    *("bbl", "good wavelengths", "reflectance scale factor", "data gain values"),
    *("data offset values", "data reflectance gain values", "data reflectance offset values"),
)
_ORDER_LINES = ("byte order = 0", "byte order = 1")
_MAX_SIDECAR_BYTES = 64 << 20


def read_envi(
    header: Header, data_path: Path, hints: Hints, order_lines: tuple[str, str] = _ORDER_LINES
) -> Scene:
    """`order_lines` are how this kind of header says little-endian, and big-endian."""
    store, notes = _inflated(header, data_path) or raw_store(header, data_path, order_lines)
    scene = describe(store, header, hints)
    if isinstance(store, RawStore) and not hints.one_band:
        other = order_lines[1 - header.integer("byte order", 0)]
        notes += check_byte_order(store, f"make the header say '{other}'")
    scene = with_map(replace(scene, notes=notes + scene.notes), header)
    return _with_sidecar(scene, data_path.with_name(f"{data_path.name}.aux.xml"), hints)


def _inflated(header: Header, path: Path) -> tuple[Store, tuple[str, ...]] | None:
    """GDAL reads data that is compressed with gzip."""
    with path.open("rb") as file:
        if not np.any(header.numbers("file compression")) or file.read(2) != b"\x1f\x8b":
            return None
    from hsi_models.io.formats.raster_stores import raster_store
    from hsi_models.io.gdal import open_raster

    with open_raster(path, "ENVI") as raster:
        return raster_store(raster, path), ()


def raw_store(
    header: Header, path: Path, order_lines: tuple[str, str] = _ORDER_LINES
) -> tuple[RawStore, tuple[str, ...]]:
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
            f"If the values look wrong, add the line '{order_lines[1]}'."
        )
    if (spare := path.stat().st_size - store.file_size) > 0:
        notes.append(
            f"The data file has {spare:,} bytes more than its header says. "
            "Check the header's sizes, data type and offset."
        )
    return store, tuple(notes)


def describe(store: Store, header: Header, hints: Hints) -> Scene:
    """Join stored values to what the header says about their bands."""
    scene = Scene(data=Cube(store))
    # A header is easy to mend, so a broken entry is refused where a tag would only get a note.
    for key in ("wavelength", "data ignore value", *_BY_BAND):
        numbers = header.numbers(key)
        if numbers is not None and key in _BY_BAND:
            values = per_band(numbers, scene.shape[2], key)
            if key == "reflectance scale factor" and (values <= 0).any():
                raise InputError(f"the header's '{key}' is not positive; correct it")
    return annotate(scene, header.entries, hints)


def with_map(scene: Scene, header: Header) -> Scene:
    """Have GDAL interpret the entries that place an image on the ground."""
    given = [key for key in _MAP_KEYS if key in header.entries]
    if not given:
        return scene
    from rasterio.errors import RasterioError

    from hsi_models.io.gdal import georeference, wkt_of

    # GDAL limits the length of a line.
    entries = "".join(f"{key} = {{{header.entries[key]}}}\n" for key in given).replace(", ", ",\n")
    try:
        with _stand_in(entries) as raster:
            scene = replace(scene, **georeference(raster))
    except (RasterioError, ValueError):
        pass
    if scene.gcps and scene.crs is None:  # ENVI's are latitudes and longitudes
        scene = replace(scene, crs=wkt_of("EPSG:4326"))
    if "map info" in given and scene.transform is None:
        return noted(
            scene, "The header's map info cannot be read, so the maps are not georeferenced."
        )
    return scene


def _with_sidecar(scene: Scene, path: Path, hints: Hints) -> Scene:
    """Add what GDAL keeps in an .aux.xml file, because a header has no place for it."""
    if not path.is_file():
        return scene
    from xml.etree import ElementTree

    from hsi_models.io.gdal import band_names, georeference, tag_sets

    with path.open("rb") as file:
        content = file.read(_MAX_SIDECAR_BYTES)
    try:
        ElementTree.fromstring(content)  # GDAL passes over a damaged one in silence
    except (ElementTree.ParseError, ValueError, LookupError):
        return noted(scene, f"{path.name} is damaged, so its metadata is ignored.")
    n_bands = scene.shape[2]
    with _stand_in("", n_bands, content) as raster:
        bands = range(1, n_bands + 1)
        scene = annotate(scene, [*tag_sets(raster, bands), band_names(raster, bands)], hints)
        place = georeference(raster)
    if place["gcps"] and scene.transform is None:  # only these come with their heights and CRS
        scene = replace(scene, gcps=place["gcps"], crs=place["crs"] or scene.crs)
    return replace(scene, rpcs=scene.rpcs or place["rpcs"])


@contextmanager
def _stand_in(entries: str, n_bands: int = 1, sidecar: bytes = b"") -> Iterator[Any]:
    """Open an image of two pixels with a tidy header, since GDAL refuses many real headers."""
    from rasterio.io import MemoryFile

    from hsi_models.io.gdal import open_raster

    text = f"ENVI\nsamples = 2\nlines = 1\nbands = {n_bands}\ndata type = 5\n{entries}"
    beside = {"map.hdr": text.encode("ascii", "replace"), "map.img.aux.xml": sidecar}
    with ExitStack() as stack:
        image = stack.enter_context(MemoryFile(bytes(16 * n_bands), filename="map.img"))
        folder = image.name.split("/")[-2]
        for name, content in beside.items():
            if content:
                stack.enter_context(MemoryFile(content, dirname=folder, filename=name))
        yield stack.enter_context(open_raster(image.name, "ENVI"))
