"""The one place that decides how stored numbers become values: stored * gain + offset."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.band_names import standard_name
from hsi_models.io.entries import Entries, numbers_of
from hsi_models.scenes.cube import Cube, Floats
from hsi_models.scenes.scene import Scene

# Products that are often passed on without their metadata: (gain, offset) to reflectance.
USUAL_PACKINGS = {"Sentinel-2 since 2022": (1e-4, -0.1), "Landsat Collection 2": (2.75e-5, -0.2)}

Scale = tuple[Floats, Floats]


def per_band(values: Any, n_bands: int, name: str) -> Floats:
    """Check a list of finite numbers, one for each band or one for them all."""
    numbers = np.asarray(values, dtype=float).ravel()
    if len(numbers) not in (1, n_bands):
        raise InputError(f"'{name}' has {len(numbers)} values for {n_bands} bands; correct it")
    if not np.isfinite(numbers).all():
        raise InputError(f"'{name}' holds a value that is not finite; correct it")
    return np.resize(numbers, n_bands)


def scaled(cube: Cube, gain: Any, offset: Any) -> Cube:
    """Give a cube this gain and offset. Each is kept as None if it would change nothing."""
    gains = per_band(1 if gain is None else gain, cube.shape[2], "gain")
    offsets = per_band(0 if offset is None else offset, cube.shape[2], "offset")
    return replace(
        cube, gain=gains if (gains != 1).any() else None, offset=offsets if offsets.any() else None
    )


def flags_for(product: str) -> str:
    return "--gain {:g} --offset {:g}".format(*USUAL_PACKINGS[product])


def with_stated_scale(scene: Scene, sets: Sequence[Mapping[Any, Any]]) -> tuple[Scene, list[str]]:
    """Apply what a file's sets of entries state, and return notes on what was decided.

    The first set to give a scale wins. A mission's own keys may lie in several sets.
    """
    cube, reader = scene.data, _Reader(scene)
    is_scaled = cube.gain is not None or cube.offset is not None
    for values in () if is_scaled else sets:
        if is_scaled := (scale := reader.generic(Entries(values))) is not None:
            cube = scaled(cube, *scale)
            break
    merged = {key: value for values in reversed(sets) for key, value in values.items()}
    if cube.offset is None and (mission := reader.mission(merged, cube)):
        cube = replace(scaled(cube, *mission), nodata=tuple(dict.fromkeys((*cube.nodata, 0.0))))
    elif not is_scaled:
        reader.notes += [
            f"The file's {entry.key!r} is not applied: it does not say {doubt}. "
            "To apply it, give --gain and --offset."
            for name, neutral, doubt in (
                ("scale factor", 1, "whether to multiply or divide"),
                ("add offset", 0, "what scale it goes with"),
            )
            for entry in Entries(merged).find(name)
            if (entry.numbers != neutral).any()
        ]
    return replace(scene, data=cube), reader.notes


def with_given_scale(scene: Scene, gain: Any, offset: Any) -> tuple[Scene, list[str]]:
    """Put the user's gain and offset in place of the file's, or warn that some may be missing."""
    cube = scene.data
    if gain is None and offset is None:
        names = scene.band_names or ()
        is_landsat = names and all(re.search(r"\bsr_b[0-9]", name.casefold()) for name in names)
        is_bare = cube.store.dtype == np.uint16 and cube.gain is None and cube.offset is None
        note = (
            "The bands are named as Landsat Collection 2 names them, and the file states no gain "
            f"or offset. If they are as delivered, give {flags_for('Landsat Collection 2')}."
        )
        return scene, [note] * bool(is_landsat and is_bare)
    given = {}
    for name, value in (("gain", gain), ("offset", offset)):
        given[name] = getattr(cube, name)
        if value is not None:
            if not numbers_of(value).size:
                raise InputError(f"--{name} is not a number; give one, or one for each band")
            given[name] = numbers = per_band(numbers_of(value), cube.shape[2], f"--{name}")
            if (np.abs(numbers) > 1e15).any() or (name == "gain" and (abs(numbers) < 1e-15).any()):
                raise InputError(f"--{name} is out of range; give a size from 1e-15 to 1e15")
    kept = "offset" if offset is None else "gain" if gain is None else None
    notes = [f"The file's own {kept} still applies."] * bool(kept and given[kept] is not None)
    # What was said of the file's scale no longer holds.
    others = tuple(note for note in scene.notes if "--gain" not in note)
    return replace(scene, data=scaled(cube, **given), notes=others), notes


class _Reader:
    """Reads each convention, and keeps the notes."""

    def __init__(self, scene: Scene) -> None:
        self.n_bands, self.names = scene.shape[2], scene.band_names
        self.is_whole = scene.data.store.dtype.kind in "iu"
        self.notes: list[str] = []

    def generic(self, entries: Entries) -> Scale | None:
        """ENVI and GDAL: (stored * gain + offset) / factor. CF: stored * scale + offset."""
        for prefix in ("data", "data reflectance"):
            gain = self._by_band(entries, f"{prefix} gain values", 1)
            offset = self._by_band(entries, f"{prefix} offset values", 0)
            if (gain != 1).any() or offset.any():
                break
        else:
            gain, offset = self._packing(entries) or (gain, offset)
        factor = self._by_band(entries, "reflectance scale factor", 1)
        with np.errstate(over="ignore"):
            if (factor != 1).any() and np.allclose(gain * factor, 1):
                self.notes.append(
                    "The gains and the reflectance scale factor are one scale, applied once."
                )
            else:
                gain, offset = gain / factor, offset / factor
        return (gain, offset) if (gain != 1).any() or offset.any() else None

    def _packing(self, entries: Entries) -> Scale | None:
        """A 'scale' and an 'offset' among tags are CF's if they bring whole numbers down."""
        pair = [next(entries.find(name), None) for name in ("scale factor", "add offset")]
        sizes = [len(entry.numbers) for entry in pair if entry]
        if not (pair[0] and pair[1] and self.is_whole and set(sizes) <= {1, self.n_bands}):
            return None
        gain, offset = (np.resize(entry.numbers, self.n_bands) for entry in (pair[0], pair[1]))
        # An offset of whole counts is to be added first, or taken away: conventions differ.
        if not ((gain > 0) & (gain <= 0.01) & (np.abs(offset) < 10)).all():
            return None
        self.notes.append(_applied(gain, offset))
        return gain, offset

    def mission(self, values: Mapping[Any, Any], cube: Cube) -> Scale | None:
        """Sentinel-2's or Landsat's keys, which tools copy even when they change the values."""
        found = self._sentinel(Entries(values), cube) or self._landsat(values)
        if found is None:
            return None
        gain, offset = found
        if cube.gain is not None and not (np.allclose(cube.gain, gain) and offset.any()):
            return None
        if not self.is_whole and cube.gain is None and _is_small(cube):
            self.notes.append("The file's gain and offset are not applied: it holds no counts.")
            return None
        self.notes.append(_applied(gain, offset))
        return found

    def _sentinel(self, entries: Entries, cube: Cube) -> Scale | None:
        """(stored + offset) / quantification."""
        offset = self._by_band(entries, "count offset", 0)
        full = self._by_band(entries, "quantification factor", 1)
        if (full == 1).all() and cube.gain is not None and cube.gain.all():
            full = 1 / cube.gain
        baseline = numbers_of(entries.value("processing baseline"))
        if entries.value("count offset") is None and (full != 1).any() and (baseline >= 4).any():
            self.notes.append(
                "Sentinel-2 products of this baseline have an offset, but the file states none. "
                f"Unless it was taken out, give {flags_for('Sentinel-2 since 2022')}."
            )
        return (1 / full, offset / full) if (full != 1).any() or offset.any() else None

    def _landsat(self, values: Mapping[Any, Any]) -> Scale | None:
        """stored * REFLECTANCE_MULT_BAND_n + REFLECTANCE_ADD_BAND_n."""
        lists: dict[str, dict[str, float]] = {"mult": {}, "add": {}}
        for key, value in values.items():
            match = re.fullmatch(r"reflectance.(mult|add).band.([0-9]+)", str(key).casefold())
            # A key that is a tag of one band comes with blanks for the others.
            if match and len(numbers := np.unique(numbers_of(value))) == 1:
                lists[match[1]][f"B{int(match[2])}"] = float(numbers[0])
        if not (lists["mult"] and lists["add"]):
            return None
        bands = [standard_name(name) for name in self.names or ()]
        found = []
        for listed in lists.values():
            if bands and set(bands) <= set(listed):
                found.append(np.array([listed[band] for band in bands]))
            elif len(set(listed.values())) == 1:
                found.append(np.full(self.n_bands, listed.popitem()[1]))
        if len(found) == 2:
            return found[0], found[1]
        self.notes.append(
            "The file's gains and offsets are not applied: it does not say which band is which. "
            "Give them with --gain and --offset."
        )
        return None

    def _by_band(self, entries: Entries, name: str, default: float) -> Floats:
        for entry in entries.find(name):
            least = 0 if "factor" in name else -np.inf
            numbers = entry.numbers
            if name == "count offset" and len(set(numbers)) == 1:  # listed for all 13 bands
                numbers = numbers[:1]
            usable = (numbers > least) & (numbers < np.inf)
            if len(usable) in (1, self.n_bands) and usable.all():
                return np.resize(numbers, self.n_bands)
            self.notes.append(entry.misfit(self.n_bands))
        return np.full(self.n_bands, float(default))


def _applied(gain: Floats, offset: Floats) -> str:
    return (
        f"Values are stored x {gain[0]:g} {offset[0]:+g}, by the gain and offset that the file "
        "states. If those no longer hold, give others with --gain and --offset."
    )


def _is_small(cube: Cube) -> bool:
    """Whether some rows of floats look like reflectances already."""
    rows = np.unique(np.linspace(0, cube.shape[0] - 1, 5, dtype=int))
    values = np.concatenate([cube[row].ravel() for row in rows])
    values = values[values > 0]
    return bool(values.size and np.median(values) < 2)
