"""`hutamp info`: say what a scene holds, and what unmixing would use of it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import typer

from hsi_models.cli import scene_options as flags
from hsi_models.cli.display import printable

if TYPE_CHECKING:
    from hsi_models.scenes.scene import Scene

_MOST_LISTED = 13


def info(
    path: flags.ScenePath,
    variable: flags.Variable = None,
    window: flags.Window = None,
    mask: flags.Mask = None,
    drop_bands: flags.DropBands = None,
    drop_wavelengths: flags.DropWavelengths = None,
    gain: flags.Gain = None,
    offset: flags.Offset = None,
    keep_flagged: flags.KeepFlagged = False,
    nodata: flags.NoData = None,
    band_axis: flags.BandAxis = None,
    pixel_order: flags.PixelOrder = None,
    wavelength_units: flags.WavelengthUnits = None,
    wavelengths: flags.Wavelengths = None,
) -> None:
    """Describe a scene: its size, bands, georeferencing and no-data."""
    scene = flags.open_scene(**locals())
    for facts in (_declared(scene), _measured(scene)):
        for label, text in facts:
            typer.echo(f"{label:<13}{text}")


def _declared(scene: "Scene") -> Iterator[tuple[str, str]]:
    from hsi_models.scenes.screening import band_ranges

    rows, cols, bands = scene.shape
    cube = scene.data
    pixels = f"{rows} rows x {cols} columns" if scene.has_grid else f"{rows} pixels (no grid)"
    yield "Size", f"{pixels} x {bands} bands"
    scaled = cube.gain is not None or cube.offset is not None
    yield "Stored as", cube.store.dtype.name + (", with scale factors" if scaled else "")
    if scene.samples:
        yield "Samples", _some(scene.samples.names)
    if scene.axis and not scene.axis.is_wavelength:
        yield "Axis", f"{scene.axis.label}: {scene.axis.span}"
    if scene.wavelengths is not None:
        yield "Wavelengths", f"{scene.wavelengths.min():g} to {scene.wavelengths.max():g} nm"
    elif scene.axis is None:
        yield "Wavelengths", "not given"
    if scene.band_names and len(scene.band_names) <= _MOST_LISTED:
        yield "Band names", _some(scene.band_names)
    if scene.fwhm is not None:
        yield "Band widths", f"{scene.fwhm.min():g} to {scene.fwhm.max():g} nm"
    if not scene.good_bands.all():
        yield "Bad bands", band_ranges((~scene.good_bands).nonzero()[0])
    if cube.nodata:
        yield "No-data", ", ".join(f"{value:g}" for value in cube.nodata)
    if cube.valid_range:
        yield "Valid range", "{:g} to {:g}, as stored".format(*cube.valid_range)
    # A WKT string opens with the system's name in quotes.
    yield "CRS", scene.crs.split('"')[1] if scene.crs and '"' in scene.crs else scene.crs or "none"
    if scene.transform:
        yield "Transform", ", ".join(f"{value:.12g}" for value in scene.transform)
    if scene.gcps:
        yield "GCPs", str(len(scene.gcps))
    if scene.rpcs:
        yield "RPCs", "given"
    for note in scene.notes:
        yield "Note", note


def _some(names: tuple[str, ...]) -> str:
    return printable(", ".join([*names[:_MOST_LISTED], *["..."] * (len(names) > _MOST_LISTED)]))


def _measured(scene: "Scene") -> Iterator[tuple[str, str]]:
    from hsi_models.scenes.screening import screen

    screening = screen(scene)
    yield "Usable bands", f"{len(screening.bands)} of {scene.shape[2]}"
    for note in screening.notes:
        yield "Note", note
