"""Public scenes and spectra, read from the folder that `HSI_DATA_DIR` names."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.scoring import Reference
from hsi_models.synthetic import Array, Seed, Truth, mix, pick_apart

_ZHU = "F. Zhu's unmixing data sets (arXiv:1708.05125)"
_SUNSAL_TV = "the SUnSAL-TV demo of Iordache, Bioucas-Dias and Plaza (IEEE TGRS, 2012)"
_PUBLISHED_WITH = {
    "samson_1.mat": _ZHU,
    "end3.mat": _ZHU,
    "jasperRidge2_R198.mat": _ZHU,
    "end4.mat": _ZHU,
    "USGS_1995_Library.mat": _SUNSAL_TV,
    "spatial2.mat": _SUNSAL_TV,
    "synth_HSI_USGS_stripes.mat": "the HUT-AMP code (www.ece.osu.edu/~schniter/HUTAMP)",
}


def data_folder() -> Path:
    return Path(os.environ.get("HSI_DATA_DIR", "../shared/data"))


def data_file(name: str) -> Path:
    """Find a public file, or say where to get it."""
    folder = data_folder()
    if not (folder / name).is_file():
        raise InputError(
            f"{name} is not in {folder}; it is published with {_PUBLISHED_WITH[name]}: "
            "get it and set HSI_DATA_DIR to its folder"
        )
    return folder / name


def read_reference(path: str | os.PathLike[str], shape: tuple[int, ...] | None = None) -> Reference:
    """Read a MATLAB file with `M` (bands x materials) and perhaps `A` (materials x pixels).

    The file's pixels run down the columns of a grid whose `shape` it does not record. Without
    `shape` they stay a list, in the file's order.
    """
    contents = _load(Path(path), "M")
    endmembers = _matrix(contents, "M", path).T.copy()
    labels = [str(np.squeeze(label)) for label in np.ravel(contents.get("cood", []))]
    if len(labels) != len(endmembers):
        labels = [f"material {number + 1}" for number in range(len(endmembers))]
    names = tuple(label.lstrip("0123456789").removeprefix("-") or label for label in labels)
    if "A" not in contents:
        return Reference(endmembers, None, names)
    maps = _matrix(contents, "A", path)
    shape = shape or maps.shape[1:]
    if maps.shape != (len(endmembers), math.prod(shape)):
        raise InputError(
            f"A in {path} is {maps.shape[0]} x {maps.shape[1]}, not {len(endmembers)} materials x "
            f"{math.prod(shape)} pixels; give the reference of this scene"
        )
    return Reference(endmembers, _on_grid(maps, shape), names)


def samson() -> Truth:
    """Rock, tree and water: 95 x 95 pixels, 156 bands. The reference maps are shares."""
    return _real_scene("samson_1.mat", "V", "end3.mat")


def jasper_ridge() -> Truth:
    """Tree, water, dirt and road: 100 x 100 pixels, 198 bands. The reference maps are shares."""
    return _real_scene("jasperRidge2_R198.mat", "Y", "end4.mat")


def strips(snr: float, seed: Seed = 0) -> Truth:
    """The paper's pure-pixel scene: five minerals in vertical strips, 50 x 50 pixels."""
    contents = _load(data_file("synth_HSI_USGS_stripes.mat"), "A", "X", "wavelength")
    endmembers = np.array(contents["A"].T, dtype=np.float64, order="C")
    wavelengths = 1000 * contents["wavelength"].ravel()
    return mix(endmembers, _on_grid(contents["X"], (50, 50)), snr, seed, wavelengths=wavelengths)


def fractal(snr: float, seed: Seed = 0, min_angle: float = 10.0) -> Truth:
    """Nine USGS spectra, 10 degrees apart or more, on fractal maps of 100 x 100 pixels."""
    rng = np.random.default_rng(seed)
    maps = np.array(_load(data_file("spatial2.mat"), "Xim")["Xim"], dtype=np.float64, order="C")
    library, wavelengths = usgs_library()
    endmembers = pick_apart(library, maps.shape[-1], min_angle, rng)
    return mix(endmembers, maps, snr, rng, wavelengths=wavelengths)


def usgs_library() -> tuple[Array, Array]:
    """The 498 spectra (498, 224) and their wavelengths in nanometres, in rising order."""
    table = _load(data_file("USGS_1995_Library.mat"), "datalib")["datalib"]
    table = table[np.argsort(table[:, 0])]
    return np.array(table[:, 3:].T, dtype=np.float64, order="C"), 1000 * table[:, 0]


def usgs_spectra(n: int, seed: Seed = 0, *, min_angle: float = 15.0) -> Array:
    """Draw `n` USGS spectra, every two at least `min_angle` degrees apart."""
    return pick_apart(usgs_library()[0], n, min_angle, seed)


def _real_scene(scene_file: str, variable: str, reference_file: str) -> Truth:
    contents = _load(data_file(scene_file), variable, "nRow", "nCol")
    shape = (contents["nRow"].item(), contents["nCol"].item())
    reference = read_reference(data_file(reference_file), shape)
    if reference.abundances is None:
        raise InputError(f"{reference_file} has no variable A; get it from {_ZHU}")
    cube = _on_grid(contents[variable], shape)
    return Truth(
        cube, reference.endmembers, reference.abundances, names=reference.names, shares=True
    )


def _on_grid(columns: Array, shape: tuple[int, ...]) -> Array:
    """Turn MATLAB's (values, pixels), with column-major pixels, into (*shape, values)."""
    return np.array(columns.T.reshape((*shape, -1), order="F"), dtype=np.float64, order="C")


def _load(path: Path, *variables: str) -> dict[str, Any]:
    from scipy.io import loadmat

    if not path.is_file():
        raise InputError(f"{path} is not a file; check the path")
    try:
        contents: dict[str, Any] = loadmat(path)
    except Exception as error:  # A damaged file can raise nearly anything.
        raise InputError(f"{path} is not a readable MATLAB file; save it with -v7") from error
    for variable in variables:
        if variable not in contents:
            held = ", ".join(name for name in contents if not name.startswith("__"))
            raise InputError(f"{path} has no variable {variable}, only {held}; check the file")
    return contents


def _matrix(contents: dict[str, Any], variable: str, path: str | os.PathLike[str]) -> Array:
    values = np.asarray(contents[variable])
    if values.ndim != 2 or values.dtype.kind not in "fiu" or not values.size:
        raise InputError(f"{variable} in {path} is not a matrix of numbers; check the file")
    return values.astype(np.float64)
