"""Catch known spectra that are in other units than the scene, or that stand for shade."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from hsi_models.errors import InputError
from hsi_models.io.libraries.offsets import find_offset, may_be_offset
from hsi_models.scenes.cube import Floats
from hsi_models.scenes.scene import Scene
from hsi_models.scenes.screening import Screening

_MOST_REFLECTANCE = 1.5
_UNLIKE = 30  # a material can be this many times brighter or darker than a scene's others
_IMPOSSIBLE = 1000
_ALIKE_COSINE = np.cos(np.radians(10))
_SHADE_NAME = re.compile(r"\W*(photo\w+ )?(shade|shadow)s?[\W\d_]*", re.IGNORECASE)
_PATCH, _PATCHES = 32, 16


class Checked(dict[str, Floats]):
    """Known spectra that have been through `check_known`, so that `unmix` need not judge again."""


def some_pixels(scene: Scene, screening: Screening) -> Floats:
    """Valid pixels from all over a scene, (pixels, bands), with NaN in the bands left out."""
    rows, cols, n_bands = scene.shape
    height = _PATCH**2 // min(cols, _PATCH)
    down, across = range(0, rows, height), range(0, cols, _PATCH)
    found = []
    for tried, patch in enumerate(np.random.default_rng(0).permutation(len(down) * len(across))):
        top, left = down[patch // len(across)], across[patch % len(across)]
        block = scene.read(slice(top, top + height), slice(left, left + _PATCH))
        values, valid = screening.clean(block)
        if valid.any():
            found.append(values[valid][:: 1 if rows * cols <= 4 * _PATCH**2 else 3])
        if len(found) == _PATCHES or (found and tried >= 4 * _PATCHES):
            break
    pixels = np.full((sum(map(len, found)), n_bands), np.nan)
    if found:
        pixels[:, screening.bands] = np.concatenate(found)
    return pixels


def is_reflectance(pixels: Floats) -> bool:
    """Whether (pixels, bands) could be reflectances in 0 to 1."""
    return bool(len(pixels) and np.quantile(_level(pixels), 0.99) <= _MOST_REFLECTANCE)


def check_known(
    known: Mapping[str, ArrayLike], pixels: Floats, *, scaled_by: float = 1, vouched: bool = False
) -> tuple[str, ...]:
    """Refuse known spectra that cannot be right beside these pixels, and return any doubts.

    Each is (bands,), or (spectra, bands) for a class. `pixels` is (pixels, bands). NaN is missing.
    `scaled_by` is a factor already applied, which the one suggested must include.
    If the user has `vouched` for the units, spectra that this scene could hold are only doubted.
    """
    used = np.isfinite(pixels).any(axis=0)
    spectra = {
        name: _typical(np.array(rows, float, ndmin=2)[:, used])
        for name, rows in known.items()
        if np.size(rows)
    }
    spectra = {name: spectrum for name, spectrum in spectra.items() if np.isfinite(spectrum).any()}
    if not spectra:
        return ()
    pixels = pixels[:, used]
    doubts = _check_shade(spectra, pixels)
    offset, is_proven = find_offset(np.array([*spectra.values()]), pixels, scaled_by) or ("", False)
    doubts += [f"{offset[:1].upper()}{offset[1:]}."] * bool(offset)
    try:
        units = _check_units(spectra, pixels, scaled_by)
        return (*doubts, *([] if is_proven else units))
    except InputError as error:
        if offset:
            # The factor that the sizes suggest would be wrong with an offset, so none is named.
            other = "" if is_proven else "; if it has no offset, give only its --gain"
            raise InputError(offset + other) from None
        if not all(_is_possible(spectrum, pixels) for spectrum in spectra.values()):
            raise
        if not vouched:
            raise InputError(
                f"{error}, or if the units are right say --known-scale {scaled_by:g}"
            ) from None
        return (*doubts, f"{error}.")


def _is_possible(spectrum: Floats, pixels: Floats) -> bool:
    levels = _level(pixels)
    return bool(levels.min() / _UNLIKE < _level(spectrum) < levels.max() * _UNLIKE)


def _check_shade(spectra: dict[str, Floats], pixels: Floats) -> list[str]:
    brightest = (
        max(map(_level, spectra.values())) if len(spectra) > 1 else np.median(_level(pixels))
    )
    doubts = []
    for name, spectrum in spectra.items():
        share = _level(spectrum) / brightest if brightest else 0
        is_named = _SHADE_NAME.fullmatch(name) is not None
        # A lone flat spectrum that is dark may as well be a grey panel in other units.
        is_flat = np.nanmin(spectrum) == np.nanmax(spectrum) and (len(spectra) > 1 or share < 1e-5)
        message = (
            f"{name!r} looks like shade, which `brightness` already models in each pixel; "
            "leave it out"
        )
        if share < 0.01 and (is_named or is_flat) and not _is_possible(spectrum, pixels):
            raise InputError(message)
        if is_named or (is_flat and share < 0.1):
            doubts.append(f"{message}.")
    return doubts


def _check_units(spectra: dict[str, Floats], pixels: Floats, scaled_by: float) -> list[str]:
    """Judge by the brightest known material: a wrong unit moves them all, and water only itself."""
    levels = {name: float(_level(spectrum)) for name, spectrum in spectra.items()}
    name = max(levels, key=lambda each: levels[each])
    own, (dark, usual, bright) = levels[name], np.quantile(_level(pixels), [0.01, 0.5, 0.99])
    if not (own and dark):
        return []
    matches = np.array([_match(spectrum, pixels) for spectrum in spectra.values()])
    alike = matches[matches[:, 0] > _ALIKE_COSINE, 1]
    ratio = float(np.median(alike)) if alike.size else own / usual
    scene_fits, known_fits = bright <= _MOST_REFLECTANCE, own <= _MOST_REFLECTANCE
    # Pixels of the same shape tell a wrong unit from a material that is merely bright or dark.
    is_proven = alike.size > 0 and not (scene_fits and known_fits)
    if own > bright:
        is_wrong = (
            own > _IMPOSSIBLE * bright
            or (is_proven and ratio > _UNLIKE and own > 2 * bright)
            or (scene_fits and not known_fits and own > 5 * bright)
        )
        is_doubtful = own > _UNLIKE * bright and (alike.size > 0 or not known_fits)
    else:
        is_wrong = (
            own * _IMPOSSIBLE < usual
            or (is_proven and max(ratio, own / usual) < 1 / _UNLIKE)
            or (known_fits and not scene_fits and own * _UNLIKE < dark)
        )
        is_doubtful = alike.size > 1 and max(ratio, own / usual) < 1 / _UNLIKE
    if not (is_wrong or is_doubtful):
        return []
    sizes = f"{name!r} has values near {own:.3g}, but the scene's are near {usual:.3g}"
    if own > bright and len(levels) > 2 and sorted(levels.values())[-2] <= 2 * bright:
        raise InputError(f"{sizes}, as are the other known spectra; give it in the scene's units")
    factor = _likely_factor(ratio if (ratio > 1) == (own > bright) else own / usual)
    if alike.size > 1 and abs(np.log10(factor * ratio)) > 0.4:  # as for 8 or 12 bits
        factor = float(f"{1 / ratio:.2g}")
    elif scene_fits and np.nanquantile(spectra[name], 0.99) * factor > _MOST_REFLECTANCE:
        factor /= 100
    message = (
        f"{sizes}, so the units seem to differ by a factor of {max(factor, 1 / factor):,.0f}; "
        f"to bring the library to the scene's units, multiply it by {factor * scaled_by:g} "
        f"(--known-scale {factor * scaled_by:g})"
    )
    if factor > 1 and may_be_offset(pixels):
        message += ", unless the scene is stored with an offset, which needs --gain and --offset"
    if is_wrong:
        raise InputError(message)
    return [f"{message}."]


def _likely_factor(ratio: float) -> float:
    """Percent and 0 to 10,000 are the usual units, so 1,000 needs a closer match than they do."""
    digits = abs(np.log10(ratio))
    digits = round(digits) if abs(digits - round(digits)) < 0.2 else 2 * round(digits / 2)
    return float(10.0 ** (-np.sign(ratio - 1) * max(digits, 2)))


def _match(spectrum: Floats, pixels: Floats) -> tuple[float, float]:
    """The cosine to the pixels most like a spectrum, and its brightness over theirs."""
    shared = np.isfinite(spectrum) & np.isfinite(pixels)
    own, theirs = np.where(shared, spectrum, 0), np.where(shared, pixels, 0)
    lengths = np.maximum(np.linalg.norm([own, theirs], axis=-1), 1e-100)
    cosines = (own * theirs).sum(axis=1) / lengths.prod(axis=0)
    best = np.argsort(cosines)[-5:]
    return float(np.median(cosines[best])), float(np.median(lengths[0, best] / lengths[1, best]))


def _typical(rows: Floats) -> Floats:
    """The median of a class in each band."""
    present = np.isfinite(rows)
    values = np.where(present, rows, np.where(present.any(axis=0), np.nan, 0))
    return np.where(present.any(axis=0), np.nanmedian(values, axis=0), np.nan)


def _level(values: Floats) -> Floats:
    """The root mean square along the bands."""
    return np.asarray(np.sqrt(np.nanmean(np.square(values, dtype=float), axis=-1)))
