"""The flags that say how to read a scene, shared by the commands that take one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from hsi_models.scenes.scene import Scene


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading the scene")


ScenePath = Annotated[
    Path,
    typer.Argument(
        metavar="SCENE", help="ENVI, GeoTIFF, MATLAB, netCDF, HDF5, NumPy, CSV and more."
    ),
]
Variable = Annotated[
    str | None, _option("--variable", "NAME", "The array to read, if the file holds several.")
]
Window = Annotated[
    str | None,
    _option("--window", "ROWS,COLS", "Read a part, as Python slices it: 0:100,250:400."),
]
Mask = Annotated[
    Path | None,
    _option("--mask", "FILE", "A one-band image. Pixels where it is zero are left out."),
]
DropBands = Annotated[
    str | None, _option("--drop-bands", "RANGES", "Bands to leave out, counted from 1: 1-3,107.")
]
DropWavelengths = Annotated[
    str | None,
    _option("--drop-wavelengths", "RANGES", "Ranges to leave out: 1340-1450 (nm), 2300-2400cm-1."),
]
NoData = Annotated[
    float | None, _option("--nodata", "VALUE", "A stored value that means no measurement.")
]
BandAxis = Annotated[
    int | None, _option("--band-axis", "AXIS", "The axis of an array that holds bands: 0, 1 or 2.")
]
PixelOrder = Annotated[
    str | None,
    _option("--pixel-order", "row|column", "How the pixels of a bands x pixels matrix run."),
]
WavelengthUnits = Annotated[
    str | None,
    _option(
        "--wavelength-units", "UNIT", "The unit of the file's axis: nm, um, cm-1, raman or eV."
    ),
]
Wavelengths = Annotated[
    Path | None,
    _option("--wavelengths", "FILE", "A list of the bands' wavelengths, or an ENVI header."),
]
Gain = Annotated[
    str | None,
    _option("--gain", "G", "A value is stored x G + offset. One number, or one for each band."),
]
Offset = Annotated[
    str | None, _option("--offset", "C", "Added after the gain. Each replaces the file's own.")
]
KeepFlagged = Annotated[
    bool, _option("--keep-flagged", "", "Keep values that a product's quality layer calls faulty.")
]


def open_scene(path: Path, **flags: Any) -> "Scene":
    """Open a scene from the flags above, which are named as `read_scene`'s arguments."""
    from hsi_models.io.reading import read_scene

    return read_scene(path, **flags)
