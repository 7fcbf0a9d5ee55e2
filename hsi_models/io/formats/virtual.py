"""Check that a GDAL virtual raster names only files of this machine, before GDAL follows it."""

from __future__ import annotations

import re
from pathlib import Path
from xml.etree import ElementTree

from rasterio.errors import RasterioIOError

from hsi_models.errors import InputError
from hsi_models.io.gdal import open_raster

_MAX_BYTES = 64 << 20
_DEEPEST = 8
_NAMES_A_FILE = re.compile(r".*(filename|dataset|dempath)|.*_(dataset|dem)")
_REMOTE = re.compile(r"://|/vsi(?!zip|gzip|tar)|^\s*[<{]|^[\\/]{2}", re.IGNORECASE)
# The file in NETCDF:"scene.nc":rho, GTIFF_DIR:2:scene.tif and /vsizip/scenes.zip/a.tif.
_PARTS = (
    re.compile(r'(?:NETCDF|HDF5|ZARR):"?(.+?)"?:(?://)?[\w/ .-]+', re.IGNORECASE),
    re.compile(r"GTIFF_DIR:[0-9]+:(.+)"),
    re.compile(r"/vsi(?:zip|tar)/(.+?\.(?:zip|tar|tgz|tar\.gz))/.+\.(?:tiff?|jp2)", re.IGNORECASE),
)


def is_virtual(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b"<VRTDataset" in file.read(1024).partition(b"\0")[0]


def local_sources(path: Path, depth: int = 0) -> list[Path]:
    """Return every file that a VRT draws on, at any depth. Refuse one that is not local."""
    if depth > _DEEPEST:
        raise InputError("its sources name one another without end; build the VRT again")
    with path.open("rb") as file:
        root = ElementTree.fromstring(file.read(_MAX_BYTES))
    named: dict[tuple[str, bool], bool] = {}
    for parent in root.iter():
        is_raw = "VRTRawRasterBand" in parent.attrib.values()
        for element in parent:
            attributes = {key.lower(): value for key, value in element.attrib.items()}
            key = attributes.get("key", element.tag.rpartition("}")[2]).lower()
            texts = [value for name, value in attributes.items() if _NAMES_A_FILE.fullmatch(name)]
            texts += [element.text or ""] * bool(_NAMES_A_FILE.fullmatch(key))
            is_relative = attributes.get("relativetovrt", str(int(is_raw))) != "0"
            named |= {(text.strip(), is_relative): is_raw for text in texts if text.strip()}
    sources = []
    for (name, is_relative), is_raw in named.items():
        source = _source(name, path.parent if is_relative else Path())
        sources.append(source)
        if is_virtual(source):
            sources += local_sources(source, depth + 1)
        elif not (is_raw or any(part.fullmatch(name) for part in _PARTS)):
            _check_opens(source)
    return sources


def _source(name: str, folder: Path) -> Path:
    inner = next((match[1] for part in _PARTS if (match := part.fullmatch(name))), name)
    if _REMOTE.search(inner):
        raise InputError(
            f"it names {name[:100]!r}, which is not a local file; download that, "
            "or convert the VRT with gdal_translate"
        )
    if not (folder / inner).exists():
        raise InputError(f"its source {name[:200]} is missing; put it back, or build the VRT again")
    return folder / inner


def _check_opens(source: Path) -> None:
    try:
        with open_raster(source):
            pass
    except RasterioIOError:
        raise InputError(
            f"its source {source.name} is not a raster in local files; "
            "convert the VRT with gdal_translate"
        ) from None
