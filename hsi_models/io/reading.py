"""`read_scene`: open a scene, then apply the user's window, mask and band choices."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.axes import check_units
from hsi_models.io.entries import numbers_of
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import noted, with_sensor_bands
from hsi_models.io.opening import absolute, is_path, open_whole
from hsi_models.io.overlays import laid_over, open_overlay
from hsi_models.io.scaling import with_given_scale
from hsi_models.io.selection import parse_ranges, parse_window, split_unit
from hsi_models.io.wavelength_list import read_wavelengths, with_wavelengths
from hsi_models.scenes.axis import UNITS
from hsi_models.scenes.scene import Scene


def read_scene(
    path: Any,
    *,
    variable: str | None = None,
    window: Any = None,
    mask: Any = None,
    drop_bands: str | Iterable[Any] | None = None,
    drop_wavelengths: str | Iterable[Any] | None = None,
    nodata: float | None = None,
    band_axis: int | None = None,
    pixel_order: str | None = None,
    wavelength_units: str | None = None,
    wavelengths: Any = None,
    gain: Any = None,
    offset: Any = None,
    keep_flagged: bool = False,
) -> Scene:
    """Open a hyperspectral image or a table of spectra. Pixels are read when they are needed.

    Parameters
    ----------
    path : path, DataArray or array
        ENVI or ESRI (header or data), GeoTIFF or another raster of GDAL's, MATLAB, netCDF, HDF5,
        NumPy, CSV or TSV; a microscope's file; or a product of PRISMA, Tanager, NEON, PACE, EMIT,
        EnMAP or DESIS.
    variable : str, optional
        The array to read, if the file holds several that could be the cube.
    window : str or tuple, optional
        Rows, then columns, as Python slices them: "0:100,250:400", `np.s_[0:100, 250:400]` or
        `((0, 100), (250, 400))`.
    mask : path or array of shape (rows, cols), optional
        Pixels where it is zero or no-data are left out. It is matched by place on the map if both
        have one. Otherwise it has the size of the scene or of the window.
    drop_bands : str or list, optional
        Bands to leave out, counted from 1 as ENVI and GDAL do: "1-3,107" or `[(1, 3), 107]`.
    drop_wavelengths : str or list, optional
        Ranges to leave out: "1340-1450" or `[(1340, 1450)]`. They are in nanometres, or in the
        unit of a scene that has no wavelengths, unless the text ends in one: "2300-2400 cm-1".
    nodata : float, optional
        A stored value that means no measurement, besides any that the file declares.
    band_axis : int, optional
        The axis of a stored array or of a table that holds the bands.
    pixel_order : {"row", "column"}, optional
        How the pixels of a bands x pixels matrix run.
    wavelength_units : str, optional
        The unit of the file's axis, such as "nm", "um", "cm-1", "raman" or "eV".
    wavelengths : array_like of shape (bands,), or path, optional
        One for each band, in place of the file's: numbers, a text file that lists them, a .npy
        file, or an ENVI header.
    gain, offset : float or array of shape (bands,), optional
        A value is stored * gain + offset. Each takes the place of the file's own.
    keep_flagged : bool
        Whether to keep the values that a product's quality layers mark as faulty.

    Returns
    -------
    Scene
        Its `notes` say what had to be assumed.

    Raises
    ------
    InputError
        The file or an option cannot be used. The message says why, and what to do.

    Examples
    --------
    >>> import numpy as np
    >>> from hsi_models import read_scene
    >>> np.save("cube.npy", np.ones((30, 20, 5)))
    >>> scene = read_scene("cube.npy", band_axis=2, window="0:10,0:20", drop_bands="1-2")
    >>> scene.shape, scene.good_bands.tolist()
    ((10, 20, 5), [False, False, True, True, True])
    """
    if pixel_order not in (None, "row", "column"):
        raise InputError(f"{pixel_order!r} is not an order of pixels; choose row or column")
    check_units(wavelength_units)
    hints = Hints(
        variable=variable,
        band_axis=None if band_axis is None else int(band_axis),
        pixel_order=pixel_order,
        wavelength_units=wavelength_units,
        keep_flagged=bool(keep_flagged),
    )
    choices = asdict(hints) | {
        "one_band": None,
        "units_flag": None,
        "keep_flagged": hints.keep_flagged or None,
    }
    if wavelengths is None:
        scene = with_sensor_bands(open_whole(path, hints))
    else:
        given = absolute(wavelengths) if is_path(wavelengths) else wavelengths
        bands = read_wavelengths(given, wavelength_units)
        choices["wavelengths"] = str(given) if is_path(given) else numbers_of(given).tolist()
        hints = replace(hints, n_wavelengths=bands.shape[2], wavelength_units=None)
        scene = with_wavelengths(open_whole(path, hints), bands)
    scene, notes = with_given_scale(scene, gain, offset)
    scene = noted(scene, *notes)
    for name, value in (("gain", gain), ("offset", offset)):
        choices[name] = None if value is None else numbers_of(value).tolist()
    if nodata is not None and np.isfinite(nodata):
        choices["nodata"] = float(nodata)
        declared = scene.data.nodata
        scene = replace(scene, data=replace(scene.data, nodata=(*declared, float(nodata))))
    if window is not None:
        spans = parse_window(window, scene.shape)
        choices["window"] = [[span.start, span.stop] for span in spans]
        scene = _crop(scene, *spans)
    if mask is not None:
        scene = _apply_mask(scene, mask)
        choices["mask"] = str(absolute(mask)) if is_path(mask) else None
    if drop_bands is not None:
        ranges = parse_ranges(drop_bands, "--drop-bands")
        scene = _drop_bands(scene, ranges)
        choices["drop_bands"] = [[int(first), int(last)] for first, last in ranges]
    if drop_wavelengths is not None:
        listed, unit = split_unit(drop_wavelengths)
        ranges = parse_ranges(listed, "--drop-wavelengths")
        scene = _drop_wavelengths(scene, ranges, unit)
        choices["drop_wavelengths"] = drop_wavelengths if unit else [list(r) for r in ranges]

    if not is_path(path) or not (mask is None or is_path(mask)):
        return scene
    chosen = {name: value for name, value in choices.items() if value is not None}
    return replace(scene, source={"path": str(absolute(path)), **chosen})


def as_scene(scene: Any) -> Scene:
    """Take a Scene, a path, a DataArray, or an array: (rows, cols, bands) or (pixels, bands)."""
    return scene if isinstance(scene, Scene) else read_scene(scene)


Scene.wrap = staticmethod(as_scene)


def _crop(scene: Scene, rows: range, cols: range) -> Scene:
    transform, left, top = scene.transform, cols.start, rows.start
    if transform is not None:
        a, b, c, d, e, f = transform
        transform = a, b, c + a * left + b * top, d, e, f + d * left + e * top
    gcps = tuple((row - top, col - left, *place) for row, col, *place in scene.gcps)
    if rpcs := scene.rpcs:
        rpcs = rpcs | {"line_off": rpcs["line_off"] - top, "samp_off": rpcs["samp_off"] - left}
    cube = scene.data.cropped(rows, cols)
    samples = scene.samples and scene.samples.cropped(rows, cols)
    return replace(scene, data=cube, transform=transform, gcps=gcps, rpcs=rpcs, samples=samples)


def _apply_mask(scene: Scene, mask: Any) -> Scene:
    cube, notes = laid_over(open_overlay(mask, "mask"), scene, "mask")
    if scene.data.mask is not None:  # the product's own
        cube = replace(scene.data.mask, mask=cube)
    return noted(replace(scene, data=replace(scene.data, mask=cube)), *notes)


def _drop_bands(scene: Scene, ranges: list[tuple[float, float]]) -> Scene:
    good = scene.good_bands.copy()
    for first, last in ranges:
        for number in (first, last):
            if not (number.is_integer() and 1 <= number <= len(good)):
                raise InputError(
                    f"there is no band {number:g} to drop; bands count from 1 to {len(good)}, "
                    "and --drop-wavelengths takes nanometres"
                )
        good[int(first) - 1 : int(last)] = False
    return replace(scene, good_bands=good)


def _drop_wavelengths(
    scene: Scene, ranges: list[tuple[float, float]], unit: tuple[str, float] | None
) -> Scene:
    if scene.axis is None:
        raise InputError("the scene has no wavelengths to drop by; use --drop-bands")
    name, size = unit or (scene.axis.unit if scene.wavelengths is None else "nm", 1.0)
    centres, good, notes = scene.axis.to(name), scene.good_bands.copy(), scene.notes
    for low, high in np.multiply(ranges, size).reshape(-1, 2):
        # An end that is typed as a band's centre takes in that band, however it was rounded.
        inside = (centres >= low - 1e-6 * abs(low)) & (centres <= high + 1e-6 * abs(high))
        if not inside.any():
            span = f"{low:g} to {high:g} {UNITS[name].symbol}"
            notes += (f"No band lies from {span}, so that range drops nothing.",)
        good &= ~inside
    return replace(scene, good_bands=good, notes=notes)
