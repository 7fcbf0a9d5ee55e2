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
    typer.Argument(metavar="SCENE", help="An ENVI, GeoTIFF, MATLAB, netCDF, HDF5 or NumPy file."),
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
    _option("--drop-wavelengths", "RANGES", "Ranges to leave out, in nm: 1340-1450,1790-1960."),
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
    _option("--wavelength-units", "UNIT", "The units of the file's wavelengths: nm, um or cm-1."),
]
Wavelengths = Annotated[
    Path | None,
    _option("--wavelengths", "FILE", "A list of the bands' wavelengths, or an ENVI header."),
]


def open_scene(path: Path, **flags: Any) -> "Scene":
    """Open a scene from the flags above, which are named as `read_scene`'s arguments."""
    from hsi_models.io.reading import read_scene

    return read_scene(path, **flags)
