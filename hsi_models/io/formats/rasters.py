"""GeoTIFF, and every other raster that GDAL opens from local files."""

from __future__ import annotations

import html
import re
from pathlib import Path
from typing import Any

from rasterio.errors import RasterioIOError

from hsi_models.errors import InputError
from hsi_models.io.conventions import is_pixel_dimension
from hsi_models.io.formats.envi import with_map
from hsi_models.io.formats.envi_header import DATA_SUFFIXES, find_header, read_header
from hsi_models.io.formats.raster_stores import raster_store
from hsi_models.io.formats.virtual import is_virtual, local_sources
from hsi_models.io.gdal import band_names, georeference, open_raster, tag_sets
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import annotate, noted
from hsi_models.io.products.landsat import scale_entries
from hsi_models.scenes.cube import Cube
from hsi_models.scenes.scene import Scene

_DESCRIPTION = "TIFFTAG_IMAGEDESCRIPTION"


def find_driver(path: Path) -> str | None:
    """The driver with which GDAL opens a file, of those that fetch nothing."""
    if is_virtual(path):
        local_sources(path)
        return "VRT"
    try:
        with open_raster(path) as raster:
            return str(raster.driver)
    except RasterioIOError:
        return None


def read_raster(path: Path, hints: Hints, driver: str = "GTiff") -> Scene:
    name = str(path)
    if driver != "GTiff":
        with open_raster(path, driver) as raster:
            name = _chosen_part(raster, hints.variable) or name
    with open_raster(name, driver) as raster:
        _check_dimensions(raster)
        pages, notes = _pages(raster) if driver == "GTiff" and not hints.one_band else ((), ())
        store = raster_store(raster, path, pages)
        scene = Scene(data=Cube(store), notes=notes, **georeference(raster))
        sets, names = tag_sets(raster, store.bands), band_names(raster, store.bands)
        sets += [_ome_channels(raster)] * bool(pages)
    scene, header = _with_header(scene, path)
    scene = annotate(scene, [*sets, header, names, scale_entries(path)], hints)
    # Find a file that was cut short now, and not at the end of a long run.
    scene.read(slice(-1, None), slice(-1, None))
    return scene


def _chosen_part(raster: Any, variable: str | None) -> str | None:
    """Of a file that holds several rasters, GDAL's name for the one to read."""
    if raster.count and variable is None:
        return None
    parts = [v for k, v in raster.tags(ns="SUBDATASETS").items() if k.endswith("_NAME")]
    short = {part.rpartition(raster.name)[2].strip('":/') or part: part for part in parts}
    found = [part for name, part in short.items() if variable in (None, name, *name.split(":"))]
    if len(found) == 1:
        return str(found[0])
    if not parts:
        raise InputError("--variable does not apply to this image; leave it out")
    raise InputError(f"it holds several images; with --variable choose from {', '.join(short)}")


def _check_dimensions(raster: Any) -> None:
    """GDAL takes the last two dimensions of any array for its rows and columns."""
    for key in raster.tags(1) if raster.count else ():
        if (match := re.fullmatch("DIM_(.+)_INDEX", key)) and is_pixel_dimension(match[1]):
            raise InputError(
                f"GDAL would take its dimension {match[1]!r} for the bands; open it with xarray, "
                "and give read_scene the DataArray or convert it to netCDF"
            )


def _pages(raster: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The pages of a TIFF that are its bands, as ImageJ and OME write them, and a note."""
    listed = raster.tags(ns="SUBDATASETS")
    parts = [listed[f"SUBDATASET_{k}_NAME"] for k in range(1, len(listed) // 2 + 1)]
    description = raster.tags().get(_DESCRIPTION, "")
    sizes = dict(
        re.findall(r"\b(channels|slices|frames|images|Size[CZT])=\"?([0-9]+)", description)
    )
    if (promised := int(sizes.pop("images", 0))) > max(1, len(parts)):
        raise InputError(
            f"its description promises {promised} pages, and it lists {max(1, len(parts))}; "
            "export it again as OME-TIFF"
        )
    if len(parts) < 2:
        return (), ()
    if sum(int(size) > 1 for size in sizes.values()) > 1:
        raise InputError(
            f"its pages run over several of {', '.join(sizes)}; export one plane and one time, "
            "with a page for each band"
        )
    alike = []
    for part in parts if raster.count == 1 else ():
        with open_raster(part, "GTiff") as page:
            if (page.shape, page.dtypes) == (raster.shape, raster.dtypes):
                alike.append(part)
    if len(alike) < 2:
        return (), (f"Of the file's {len(parts)} pages, only the first is read.",)
    others = f" Left out, as of another size: {len(parts) - len(alike)}." * (alike != parts)
    return tuple(alike), (f"The file's {len(alike)} pages are read as its bands.{others}",)


def _ome_channels(raster: Any) -> dict[str, Any]:
    """The names and emission wavelengths that OME's XML gives the pages."""
    channels = re.findall(r"<(?:\w+:)?Channel\s[^>]*", raster.tags().get(_DESCRIPTION, ""))
    listed = [dict(re.findall(r'(\w+)="([^"]*)"', channel)) for channel in channels]
    entries: dict[str, Any] = {"band names": [html.unescape(c.get("Name", "")) for c in listed]}
    units = {channel.get("EmissionWavelengthUnit", "nm") for channel in listed}
    if len(units) == 1 and all("EmissionWavelength" in channel for channel in listed):
        entries["wavelength"] = [channel["EmissionWavelength"] for channel in listed]
        entries["wavelength units"] = html.unescape(units.pop())
    return entries


def _with_header(scene: Scene, path: Path) -> tuple[Scene, dict[str, str]]:
    """ENVI keeps what it knows about a raster in a header beside it. Return its entries too."""
    header_path = find_header(path)
    if header_path is None:
        return scene, {}
    try:
        header = read_header(header_path)
        sizes = tuple(map(header.integer, ("lines", "samples", "bands"), scene.shape))
    except InputError as error:
        return noted(scene, f"{header_path.name} is ignored: {error}."), {}
    rivals = (header_path.with_suffix(suffix) for suffix in DATA_SUFFIXES)
    if header.word("file type") != "tiff" and any(p.is_file() and p != path for p in rivals):
        return scene, {}  # it describes the ENVI image of the same name
    if sizes[2] != scene.shape[2]:
        return noted(scene, f"{header_path.name} is ignored: it describes {sizes[2]} bands."), {}
    if sizes == scene.shape and not (scene.transform or scene.gcps or scene.rpcs or scene.crs):
        scene = with_map(scene, header)
    return scene, header.entries
