"""Bands that have names: their spellings, and where the usual sensors have them."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hsi_models.scenes.cube import Floats


class Band(NamedTuple):
    centre: float
    fwhm: float
    colour: str = ""


# The agencies' nominal centres and widths, in nanometres.
SENSORS = {
    "Sentinel-2": {
        "B1": Band(443, 21, "coastal"),
        "B2": Band(492, 66, "blue"),
        "B3": Band(560, 36, "green"),
        "B4": Band(665, 31, "red"),
        "B5": Band(704, 15, "rededge1"),
        "B6": Band(740, 15, "rededge2"),
        "B7": Band(783, 20, "rededge3"),
        "B8": Band(833, 106, "nir"),
        "B8A": Band(865, 21, "nir08"),
        "B9": Band(945, 20, "nir09"),
        "B10": Band(1374, 31, "cirrus"),
        "B11": Band(1614, 91, "swir1"),
        "B12": Band(2202, 175, "swir2"),
    },
    "Landsat 8 and 9": {
        "B1": Band(443, 16, "coastal"),
        "B2": Band(482, 60, "blue"),
        "B3": Band(561, 57, "green"),
        "B4": Band(655, 37, "red"),
        "B5": Band(865, 28, "nir"),
        "B6": Band(1609, 85, "swir1"),
        "B7": Band(2201, 187, "swir2"),
        "B9": Band(1373, 20, "cirrus"),
    },
    "Landsat 4 to 7": {
        "B1": Band(485, 70, "blue"),
        "B2": Band(560, 80, "green"),
        "B3": Band(660, 60, "red"),
        "B4": Band(835, 130, "nir"),
        "B5": Band(1650, 200, "swir1"),
        "B7": Band(2220, 260, "swir2"),
    },
    "MODIS": {
        "B1": Band(645, 50, "red"),
        "B2": Band(858, 35, "nir"),
        "B3": Band(469, 20, "blue"),
        "B4": Band(555, 20, "green"),
        "B5": Band(1240, 20),
        "B6": Band(1640, 24, "swir1"),
        "B7": Band(2130, 50, "swir2"),
    },
}
_SYNONYMS = {
    **dict.fromkeys(("coastalaerosol", "aerosol", "aerosols", "ultrablue"), "coastal"),
    **dict.fromkeys(("nearinfrared", "nir1", "broadnir", "nirbroad"), "nir"),
    **dict.fromkeys(("narrownir", "nirnarrow", "nir2", "rededge4"), "nir08"),
    **dict.fromkeys(("watervapor", "watervapour"), "nir09"),
    **{f"re{k}": f"rededge{k}" for k in (1, 2, 3)},
    **{"rededge": "rededge1", "swir16": "swir1", "swir22": "swir2"},
}
_COLOURS = {band.colour for bands in SENSORS.values() for band in bands.values()} - {""}
_NUMBERED = re.compile(
    r"(?:(?:.*[ _.:-])?(?:b|band|oa)|layer|ch|chan|channel)[ _.]?0*([0-9]{1,3}a?)"
    r"(?:[ _,:(-]+(?:[0-9]+m\b|[a-z]).*)?"
)
_WAVELENGTH = re.compile(
    r"(?<![0-9.])([0-9]+\.?[0-9]*)[ _]?"
    r"(nm|[u\xb5\u03bc]m|(?:nano|micro)met(?:er|re)s?|microns?|cm-1|1/cm|wavenumbers?|k?ev)"
    r"(?![a-z])",
    re.IGNORECASE,
)
_BARE_WAVELENGTH = re.compile(r"([^0-9]*)([0-9]+\.?[0-9]*)")
_NEAR = 0.025  # of a band's centre: sister satellites differ by about 1%


def standard_name(name: str) -> str:
    """'B2' for 'SR_B2', 'B02' and 'Band 2', 'swir1' for 'SWIR 1', and else the bare letters."""
    plain = unicodedata.normalize("NFKC", name[-80:]).casefold().strip()
    if match := _NUMBERED.fullmatch(plain) or re.fullmatch(r"0*([0-9]{1,3}a?)", plain):
        return f"B{match[1].upper()}"
    squashed = re.sub(r"[\W_]", "", plain)
    return _SYNONYMS.get(squashed, squashed)


def is_band_name(name: str) -> bool:
    """Whether it is spelt as sensors' bands are, and is more than a number."""
    standard = standard_name(name)
    return (standard[:1] == "B" and not name.strip().isdecimal()) or standard in _COLOURS


def band_variables(shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    """The arrays that are each one band of an image, as 'Band1', 'B8A' and 'Rrs_443' are."""
    images = {name: name.rpartition("/")[2] for name, shape in shapes.items() if len(shape) == 2}
    kinds = defaultdict(list)
    for name, leaf in images.items():
        match = _BARE_WAVELENGTH.fullmatch(leaf)
        if is_band_name(leaf) or (match and float(match[2]) >= 250):
            kinds[shapes[name], None if is_band_name(leaf) else match and match[1]].append(name)
    found = max(kinds.values(), key=len, default=[])
    if len(found) < 2 or any(len(shape) > 2 for shape in shapes.values()):
        return []
    return sorted(found, key=lambda name: [int(n) for n in re.findall("[0-9]+", images[name])])


def are_counters(names: Sequence[str]) -> bool:
    """Whether names only number the layers of a file, as 'Band 1', 'Band 2' and so on do."""
    return [standard_name(name) for name in names] == [f"B{k + 1}" for k in range(len(names))]


def positions_in_names(names: Sequence[str]) -> tuple[Floats | None, str | None]:
    """Read names such as 'Band 3 (450.5 Nanometers)' or 'Band_445', if all give a position."""
    matches = [match for name in names if (match := _WAVELENGTH.search(name[-80:]))]
    if names and len(matches) == len(names):
        return np.array([float(match[1]) for match in matches]), matches[0][2]
    matches = [match for name in names if (match := _BARE_WAVELENGTH.fullmatch(name.strip()))]
    if len(names) < 2 or len(matches) < len(names) or len({match[1] for match in matches}) > 1:
        return None, None
    numbers = np.array([float(match[2]) for match in matches])
    return (numbers, matches[0][1]) if are_positions(numbers) else (None, None)


def are_positions(numbers: Floats) -> bool:
    """Whether the numbers in 'Band_445' and 'B12' are wavelengths, and not a sensor's count."""
    is_sparse = np.median(np.abs(np.diff(numbers))) > 1 if len(numbers) > 1 else False
    least, is_whole = numbers.min(), (numbers % 1 == 0).all()
    return bool(
        not is_whole or (least >= 250 and is_sparse) or (least >= 300 and len(numbers) > 50)
    )


def possible_sensors(names: Sequence[str]) -> dict[str, list[Band]]:
    """The sensors that have bands of all these names, with those bands."""
    text = " ".join(names).casefold()
    hint = "Landsat" if re.search(r"\bsr_b", text) else "MODIS" if "sur_refl" in text else ""
    found = {}
    for sensor, bands in SENSORS.items():
        known = bands | {band.colour: band for band in bands.values() if band.colour}
        if hint == "Landsat" or "nir08" not in known:  # catalogues call Landsat's NIR so
            known["nir08"] = known["nir"]
        listed = [known.get(standard_name(name)) for name in names]
        if sensor.startswith(hint) and all(listed) and len(set(listed)) == len(listed):
            found[sensor] = list(filter(None, listed))
    # A stack of OLI's bands would not leave out B6, which is thermal on the earlier Landsats.
    if hint == "Landsat" and {"B1", "B5", "B7"} <= set(map(standard_name, names)):
        found = dict(list(found.items())[-1:])
    return found


def sensor_of(names: Sequence[str]) -> tuple[str, list[Band]] | None:
    """The sensor that these names prove, if they do. 'B1', 'B2', 'B3' could be anyone's."""
    found = possible_sensors(names)
    is_marked = re.search(r"sr_b|sur_refl|8a|nir0|edge.?[23]", " ".join(names).casefold())
    bands = set(map(standard_name, names))
    is_usual = bands >= {"B11", "B12"} or bands == {"B2", "B3", "B4", "B8"}
    is_telling = is_marked or (is_usual and not are_counters(names))
    return next(iter(found.items())) if len(found) == 1 and is_telling else None


def pair_by_name(wanted: Sequence[str], offered: Sequence[str]) -> list[int | None] | None:
    """For each wanted band, the offered one that it is. None if the names cannot tell."""
    ours, theirs = ([standard_name(name) for name in names] for names in (wanted, offered))
    sensors = sensor_of(wanted), sensor_of(offered)
    is_same_sensor = not (sensors[0] and sensors[1]) or sensors[0][0] == sensors[1][0]
    if is_same_sensor and len(set(ours) & set(theirs)) > 1 and len(set(theirs)) == len(theirs):
        return [theirs.index(name) if name in theirs else None for name in ours]
    # One side has numbers and the other colours, or they are of two sensors.
    left, right = possible_sensors(wanted), possible_sensors(offered)
    pairs = [(left[name], right[name]) for name in left if name in right]
    if sensors[0] and sensors[1]:
        pairs = [(sensors[0][1], sensors[1][1])]
    return _best([_nearest([b.centre for b in a], [b.centre for b in c]) for a, c in pairs])


def pair_by_position(names: Sequence[str], wavelengths: Floats) -> list[int | None] | None:
    """For each named band, the one of a few wavelengths that it has on some sensor."""
    options = [
        _nearest([band.centre for band in bands], wavelengths.tolist())
        for bands in possible_sensors(names).values()
    ]
    whole = min(len(names), len(wavelengths))
    paired = _best([option for option in options if len(set(option) - {None}) == whole])
    return paired or _pair_by_colour(names, wavelengths)


def _pair_by_colour(names: Sequence[str], wavelengths: Floats) -> list[int | None] | None:
    """Colours come in one order on any camera."""
    usual = {band.colour: band.centre for band in SENSORS["Sentinel-2"].values()}
    centres = np.array([usual.get(standard_name(name), np.nan) for name in names])
    if len(centres) != len(wavelengths):
        return None
    pairs = np.argsort(wavelengths)[np.argsort(np.argsort(centres))]
    return pairs.tolist() if (np.abs(wavelengths[pairs] / centres - 1) < 0.15).all() else None


def _nearest(wanted: list[float], offered: list[float]) -> list[int | None]:
    distances = np.abs(np.divide.outer(wanted, offered) - 1)
    return [
        int(row.argmin())
        if row.min() < _NEAR and distances[:, row.argmin()].argmin() == k
        else None
        for k, row in enumerate(distances)
    ]


def _best(options: list[list[int | None]]) -> list[int | None] | None:
    """The pairing of the most bands, unless another pairs as many differently."""
    most = max((len(set(option) - {None}) for option in options), default=0)
    best = {tuple(option) for option in options if len(set(option) - {None}) == most}
    return list(best.pop()) if len(best) == 1 and most > 1 else None
