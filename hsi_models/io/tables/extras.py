"""Rows and columns that stand among spectra and are none: axes, errors, totals and units."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from hsi_models.io.tables.contents import Contents
from hsi_models.io.tables.headings import folded
from hsi_models.scenes.cube import Floats

_ERROR = (
    r"s\.?[de]\.?|st(?:an)?d(?:ard)?\.? ?(?:dev(?:iation)?|err(?:or)?)\.?[sp]?|stde?v?(?:\.[sp]?)?"
    r"|sem|sigma|err(?:or)?s?(?: ?bars?)?|unc(?:ertainty)?|variance|\xb1|\+/?-"
)
_NEVER = re.compile(
    r"(?:(?:grand |sub ?)?totals?|summe|sum|gesamt|count|units?|bbl|bad band list)\W*(?:\(.*\))?"
    r"|error ?bars?\b.*|(?:wavelengths?|wavenumbers?|bandpass|resolution|fwhm)(?:\W.*)?"
)
_SPREAD = re.compile(rf"(?:{_ERROR})\W*(?:\(.*\))?")
_ERROR_OF = re.compile(rf"(?:{_ERROR})\W+(?:of )?(.+?)\)?|(.+?)\W+(?:{_ERROR})[)\]]?")
_COUNTER = re.compile(r"n|band|channel|index|(?:band|channel) (?:number|no\.?)")
_STATISTICS: dict[str, Callable[..., Floats]] = {
    **dict.fromkeys(("mean", "average", "avg", "mittelwert", "moyenne"), np.mean),
    **dict.fromkeys(("min", "minimum"), np.min),
    **dict.fromkeys(("max", "maximum"), np.max),
    **dict.fromkeys(("sum", "total"), np.sum),
    "median": np.median,
}
_STATISTIC = re.compile(rf"\b({'|'.join(_STATISTICS)})\b")
_MOST_SUMMARIES = 20


def is_extra(name: str) -> bool:
    """Whether a label where a wavelength should be says that its row holds no values."""
    key = folded(name).rstrip(":.")
    return key in _STATISTICS or bool(_NEVER.fullmatch(key) or _SPREAD.fullmatch(key))


def without_extras(contents: Contents, *, keep_empty: bool = False) -> Contents:
    """Leave out what is no spectrum, with a note. A sample may be empty, and keep its place."""
    keys, spectra = [folded(name) for name in contents.names], contents.spectra
    bases = {*keys, *(key.removesuffix(" mean") for key in keys)}
    is_empty = np.isnan(spectra).all(axis=1)
    extra = np.array(
        [_NEVER.fullmatch(key) is not None or _is_error_of(key, bases) for key in keys], bool
    )
    extra |= is_empty & (np.array([not key for key in keys], bool) | (not keep_empty))
    # These names may also be those of samples, so the values must bear them out.
    patterns = _SPREAD.fullmatch, _COUNTER.fullmatch, _STATISTIC.search
    doubtful = np.array([any(match(key) for match in patterns) for key in keys], bool)
    plain = np.flatnonzero(~extra & ~is_empty & ~doubtful)
    for k in np.flatnonzero(doubtful & ~extra & ~is_empty)[-_MOST_SUMMARIES:]:
        extra[k] = _is_summary(keys[k], spectra[k], spectra[plain])
    if len(plain) > 3:  # a total in any language, or with no label
        extra[plain[-1]] = _is_close(spectra[plain[-1]], spectra[plain[:-1]].sum(axis=0), 1e-3)
    if not extra.any() or is_empty.all():
        return contents
    named = list(dict.fromkeys(contents.names[k][:40].strip() for k in np.flatnonzero(extra)))
    listing = ", ".join(repr(name) if name else "one with no name" for name in named[:6])
    note = f"Left out as not spectra: {extra.sum()} ({listing}{', ...' * (len(named) > 6)})."
    return contents.only(np.flatnonzero(~extra).tolist()).noted(note)


def _is_error_of(key: str, names: set[str]) -> bool:
    match = _ERROR_OF.fullmatch(key)
    return match is not None and (match[1] or match[2]) in names


def _is_summary(key: str, values: Floats, others: Floats) -> bool:
    """A mean of other spectra than these is one more spectrum, and 'Std' may be a standard."""
    if _COUNTER.fullmatch(key):
        return bool(len(set(np.diff(values))) == 1 and values[0] % 1 == 0)
    if not len(others):
        return _SPREAD.fullmatch(key) is not None
    if _SPREAD.fullmatch(key):
        is_small = np.nanmean(abs(values)) < np.nanmean(abs(others)) / 3
        spreads = (others.std(axis=0, ddof=k) for k in range(min(2, len(others))))
        is_own = any(_is_close(values, spread) for spread in spreads)
        return bool(not key.startswith(("std", "sigma")) or "dev" in key or is_small or is_own)
    found = _STATISTIC.search(key)
    if found is None or len(others) < 2:
        return False
    # Similar samples all lie near their mean, so a longer name needs a closer match.
    share = 0.02 if found[1] == key.rstrip(":.") else 1e-3
    return _is_close(values, _STATISTICS[found[1]](others, axis=0), share)


def _is_close(claimed: Floats, computed: Floats, share: float = 0.02) -> bool:
    both = np.isfinite(claimed) & np.isfinite(computed)
    return bool(abs(claimed - computed)[both].sum() < share * abs(computed[both]).sum())
