"""ESRI's BIL, BIP and BSQ images, whose header is a list of keywords and values."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

from hsi_models.errors import InputError
from hsi_models.io.formats.envi import read_envi
from hsi_models.io.formats.envi_header import MAX_HEADER_BYTES, Header
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import noted
from hsi_models.io.text import read_text
from hsi_models.scenes.scene import Scene

_ENVI_TYPES = {"u1": 1, "s2": 2, "s4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13}
_BYTE_ORDERS = {"i": "0", "l": "0", "m": "1"}  # I, M, LSBFIRST, MSBFIRST
_BLOCK = re.compile(r"^[ \t]*(wavelengths)\s(.*?)wavelengths_end", re.I | re.M | re.S)


def is_esri(text: str) -> bool:
    is_envi = text.lstrip().upper().startswith("ENVI")
    return not is_envi and re.search(r"^[ \t]*nrows[ \t]", text, re.I | re.M) is not None


def read_esri(text: str, data_path: Path, hints: Hints) -> Scene:
    """Read the image as ENVI, with the header put in ENVI's words."""
    text = _BLOCK.sub(lambda block: " ".join([block[1], *block[2].split()]), text, count=1)
    pairs = (line.split(maxsplit=1) for line in text.split("\n"))
    # The header of a float grid leaves the type to the data's suffix.
    implied = {"nbits": "32", "pixeltype": "float"} if data_path.suffix.lower() == ".flt" else {}
    esri = Header(implied | {pair[0].lower(): pair[1].strip() for pair in pairs if len(pair) == 2})
    rows, cols, bands = esri.integer("nrows"), esri.integer("ncols"), esri.integer("nbands", 1)
    bits = esri.integer("nbits", 8)
    # Cameras give the depth of their sensor, such as 12, and store whole bytes.
    size, kind = -(-bits // 8), esri.word("pixeltype")[:1] or "u"
    if bits < 8 or f"{kind}{size}" not in _ENVI_TYPES:
        raise InputError(
            "this NBITS and PIXELTYPE are not supported; convert it with gdal_translate -ot Int16"
        )
    layout = esri.word("layout") or esri.word("interleaving") or data_path.suffix[1:].lower()
    layout = layout if layout in ("bip", "bsq") else "bil"
    packed = {"bandgapbytes": 0} if layout == "bsq" else {"totalrowbytes": cols * bands * size}
    if layout == "bil":
        packed["bandrowbytes"] = cols * size
    if any(esri.integer(key, length) != length for key, length in packed.items()):
        raise InputError("padded rows are not supported; rewrite it with gdal_translate -of ENVI")
    entries = esri.entries | {
        "lines": str(rows),
        "samples": str(cols),
        "bands": str(bands),
        "data type": str(_ENVI_TYPES[f"{kind}{size}"]),
        "interleave": layout,
        "header offset": str(esri.integer("skipbytes", 0)),
    }
    if order := esri.word("byteorder"):
        if order[0] not in _BYTE_ORDERS:
            raise InputError(f"the header's BYTEORDER is {order[:40]!r}; make it I or M")
        entries["byte order"] = _BYTE_ORDERS[order[0]]
    scene = read_envi(Header(entries), data_path, hints, ("BYTEORDER I", "BYTEORDER M"))
    if size == 4 and "pixeltype" not in esri.entries:
        note = "The values are taken as integers. If they are not, add the line 'PIXELTYPE FLOAT'."
        scene = noted(scene, note)
    return _with_crs(replace(scene, transform=_transform(esri, rows)), data_path)


def _transform(esri: Header, rows: int) -> tuple[float, ...] | None:
    def number(key: str) -> float | None:
        numbers = esri.numbers(key)
        if numbers is not None and not abs(numbers[0]) < 1e30:
            raise InputError(f"the header's {key.upper()} is not a finite number; correct it")
        return None if numbers is None else float(numbers[0])

    width, height = (number(key) or number("cellsize") or 1.0 for key in ("xdim", "ydim"))
    # Each pair of keys places a point so many pixels right of and below the top left corner.
    for x_key, y_key, across, down in (
        ("ulxmap", "ulymap", 0.5, 0.5),
        ("xllcorner", "yllcorner", 0, rows),
        ("xllcenter", "yllcenter", 0.5, rows - 0.5),
    ):
        if (x := number(x_key)) is not None and (y := number(y_key)) is not None:
            return width, 0.0, x - across * width, 0.0, -height, y + down * height
    return None


def _with_crs(scene: Scene, data_path: Path) -> Scene:
    path = next((p for p in map(data_path.with_suffix, (".prj", ".PRJ")) if p.is_file()), None)
    if path is None:
        return scene
    from hsi_models.io.gdal import wkt_of

    crs = wkt_of(read_text(path, MAX_HEADER_BYTES, "a projection file")[0])
    if crs is None:
        return noted(scene, f"{path.name} cannot be read, so the maps have no CRS.")
    return replace(scene, crs=crs)
