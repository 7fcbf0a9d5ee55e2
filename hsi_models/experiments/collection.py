"""The collection of real and published scenes, in the folder `scenes` of the public data."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError
from hsi_models.experiments import datasets
from hsi_models.inference.pixels import interpolated
from hsi_models.io.reading import read_scene
from hsi_models.scenes.screening import screen
from hsi_models.synthetic import Array, Seed, Truth, add_noise, smooth_abundances

_SUFFIXES = (".npz", ".tif", ".hdr")
_PURE = 0.9

Preparation = Literal["none", "smoothed", "derivative", "centred"]


@dataclass(frozen=True, eq=False)
class Entry:
    """A scene, and whatever is known of it."""

    cube: Array
    """(rows, cols, bands), or (pixels, bands) if it has no grid or some pixels are missing."""
    known: dict[str, NDArray[np.generic]]
    valid: NDArray[np.bool_] | None = None
    """Where the pixels lie, if some are missing."""
    shares: bool = False


def load(name: str, seed: Seed = 0) -> Entry:
    if name in ("samson", "jasper-ridge"):
        truth = datasets.samson() if name == "samson" else datasets.jasper_ridge()
        known = {
            "endmembers": truth.endmembers,
            "abundances": truth.abundances,
            "names": np.array(truth.names),
        }
        return Entry(truth.cube, dict(known), shares=True)
    folder = datasets.data_folder() / "scenes"
    path = next(
        (path for suffix in _SUFFIXES if (path := folder / f"{name}{suffix}").is_file()), None
    )
    if path is None:
        raise InputError(
            f"{name} is not in {folder}; docs/experiments.md says where it is published: "
            "get it and set HSI_DATA_DIR to the folder that holds `scenes`"
        )
    stored = dict(np.load(path)) if path.suffix == ".npz" else {}
    if len(stored) > 1:
        cube = stored.pop("cube").astype(np.float64)
        if not (valid := cube.any(axis=-1)).all():  # A pixel of zeros has no data.
            return Entry(cube[valid], stored, valid)
        return Entry(add_noise(cube, float(stored.get("snr", np.inf)), seed), stored)
    # The baselines cannot skip dead bands or no-data, so every method gets the screened scene.
    scene = read_scene(path)
    screening = screen(scene)
    values, valid = screening.clean(scene.read(slice(None), slice(None)))
    spectra = interpolated(values[valid], screening.positions).astype(np.float64)
    return Entry(spectra.reshape(values.shape), {}) if valid.all() else Entry(spectra, {}, valid)


def prepared(entry: Entry, preparation: Preparation) -> Entry:
    """As a laboratory would: by a quadratic Savitzky-Golay filter of 15 bands, or less the mean."""
    if preparation == "none":
        return entry
    from scipy.signal import savgol_filter

    def change(spectra: Any) -> Array:
        if preparation == "centred":
            return np.asarray(spectra - entry.cube.reshape(-1, spectra.shape[-1]).mean(axis=0))
        return np.asarray(savgol_filter(spectra, 15, 2, deriv=int(preparation == "derivative")))

    spectra = {key: change(entry.known[key]) for key in {"endmembers", "library"} & {*entry.known}}
    return replace(entry, cube=change(entry.cube), known=entry.known | spectra)


def pixel_mixtures(
    name: str, size: int, library: int, seed: Seed
) -> tuple[Truth, dict[str, Array]]:
    """Mix a scene's nearly pure pixels, anew for each pixel, and set others aside as a library."""
    entry, rng = load(name), np.random.default_rng(seed)
    spectra = entry.cube.reshape(-1, entry.cube.shape[-1])
    reference = np.reshape(entry.known["abundances"], (len(spectra), -1))
    pools = {
        str(material): rng.permutation(spectra[fractions > _PURE])
        for material, fractions in zip(entry.known["names"], reference.T, strict=True)
        if np.sum(fractions > _PURE) >= 2 * library + 2
    }
    maps = smooth_abundances((size, size), len(pools), rng, length=2.0, sparse=True)
    used = [pool[library:] for pool in pools.values()]
    drawn = np.stack([pool[rng.integers(len(pool), size=(size, size))] for pool in used], axis=2)
    means = np.array([pool.mean(axis=0) for pool in used])
    truth = Truth(np.einsum("rcn,rcnm->rcm", maps, drawn), means, maps, names=tuple(pools))
    return truth, {material: pool[:library] for material, pool in pools.items()}
