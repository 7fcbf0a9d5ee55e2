"""`read_scene`: open a scene, then apply the user's window, mask and band choices."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.bands import check_units
from hsi_models.io.entries import numbers_of
from hsi_models.io.hints import Hints
from hsi_models.io.opening import absolute, is_path, open_whole
from hsi_models.io.products.lookup import LookupStore
from hsi_models.io.selection import parse_ranges, parse_window
from hsi_models.io.wavelength_list import read_wavelengths, with_wavelengths
from hsi_models.scenes.cube import ArrayStore, Cube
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
) -> Scene:
    """Open a hyperspectral image. Its pixels are read when they are needed.

    Args:
        path: An ENVI or ESRI (header or data), GeoTIFF, MATLAB, netCDF-4, HDF5, .npy or .npz
            file; a product of PRISMA, Tanager, NEON, PACE, EMIT, EnMAP or DESIS;
            or an xarray DataArray, or an array.
        variable: The array to read, if the file holds several that could be the cube.
        window: Rows, then columns, as Python slices them: "0:100,250:400",
            `np.s_[0:100, 250:400]` or `((0, 100), (250, 400))`.
        mask: A one-band file or an array, the size of the scene or of the window. Pixels where
            it is zero or no-data are left out.
        drop_bands: Bands to leave out, counted from 1 as ENVI and GDAL count them:
            "1-3,107" or `[(1, 3), 107]`.
        drop_wavelengths: Ranges to leave out, in nanometres: "1340-1450" or `[(1340, 1450)]`.
        nodata: A stored value that means no measurement, besides any that the file declares.
        band_axis: The axis of a stored array that holds the bands.
        pixel_order: "row" or "column": how the pixels of a bands x pixels matrix run.
        wavelength_units: The units of the file's wavelengths, such as "nm", "um" or "cm-1".
        wavelengths: One for each band, in place of the file's: numbers, a text file that lists
            them, a .npy file, or an ENVI header.

    Raises:
        InputError: The file or an option cannot be used. The message says why, and what to do.
    """
    if pixel_order not in (None, "row", "column"):
        raise InputError(f"{pixel_order!r} is not an order of pixels; choose row or column")
    check_units(wavelength_units)
    hints = Hints(
        variable=variable,
        band_axis=None if band_axis is None else int(band_axis),
        pixel_order=pixel_order,
        wavelength_units=wavelength_units,
    )
    choices = asdict(hints) | {"one_band": None}
    if wavelengths is None:
        scene = open_whole(path, hints)
    else:
        given = absolute(wavelengths) if is_path(wavelengths) else wavelengths
        bands = read_wavelengths(given, wavelength_units)
        choices["wavelengths"] = str(given) if is_path(given) else numbers_of(given).tolist()
        hints = replace(hints, n_wavelengths=bands.shape[2], wavelength_units=None)
        scene = with_wavelengths(open_whole(path, hints), bands)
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
        ranges = parse_ranges(drop_wavelengths, "--drop-wavelengths")
        scene = _drop_wavelengths(scene, ranges)
        choices["drop_wavelengths"] = [list(pair) for pair in ranges]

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
    return replace(scene, data=cube, transform=transform, gcps=gcps, rpcs=rpcs)


def _apply_mask(scene: Scene, mask: Any) -> Scene:
    """Hide pixels. A mask in an image file stays there, and is read a window at a time."""
    if is_path(mask):
        cube = open_whole(mask, Hints(one_band=True)).data
    else:
        values = np.ma.filled(np.asanyarray(mask), 0)
        if values.ndim not in (1, 2, 3):
            raise InputError("the mask is not an image; give an array of (rows, cols)")
        cube = Cube(ArrayStore(values.reshape(*values.shape, *[1] * (3 - values.ndim))))
    store = scene.data.store
    whole, shown = store.shape[:2], scene.shape[:2]
    if isinstance(store, LookupStore) and whole != cube.shape[:2] == store.swath.shape[:2]:
        cube = replace(cube, store=replace(store, swath=cube.store))
    if cube.shape == (*whole, 1):
        cube = cube if scene.data.window is None else cube.cropped(*scene.data.window)
    elif cube.shape != (*shown, 1):
        raise InputError(
            "the mask is {} x {} with {} band(s); ".format(*cube.shape)
            + "give one band of {} x {} pixels".format(*whole)
        )
    if scene.data.mask is not None:  # the product's own
        cube = replace(scene.data.mask, mask=cube)
    return replace(scene, data=replace(scene.data, mask=cube))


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


def _drop_wavelengths(scene: Scene, ranges: list[tuple[float, float]]) -> Scene:
    centres = scene.wavelengths
    if centres is None:
        raise InputError("the scene has no wavelengths to drop by; use --drop-bands")
    good, notes = scene.good_bands.copy(), scene.notes
    for low, high in ranges:
        # An end that is typed as a band's centre takes in that band, however it was rounded.
        inside = (centres >= low * (1 - 1e-6)) & (centres <= high * (1 + 1e-6))
        if not inside.any():
            notes += (f"No band lies from {low:g} to {high:g} nm, so that range drops nothing.",)
        good &= ~inside
    return replace(scene, good_bands=good, notes=notes)
