"""Rows and columns that stand among spectra and are none: axes, errors, totals and units."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from hsi_models.io.tables.contents import Contents
from hsi_models.io.tables.headings import folded
from hsi_models.scenes.cube import Floats

_ERROR = (
    r"s\.?d\.?|st(?:an)?d(?:ard)?\.? ?(?:dev(?:iation)?|err(?:or)?)?\.?|stdev|sem|sigma"
    r"|err(?:or)?s?|uncertainty|variance"
)
_NEVER = re.compile(
    rf"(?:(?:grand |sub ?)?totals?|summe|sum|gesamt|count|units?|{_ERROR})\W*(?:\(.*\))?"
    r"|error ?bars?\b.*|(?:wavelengths?|wavenumbers?|bandpass|resolution|fwhm)(?:\W.*)?"
)
_ERROR_OF = re.compile(rf"(?:{_ERROR})\W+(?:of )?(.+?)\)?|(.+?)\W+(?:{_ERROR})\)?")
_STATISTICS: dict[str, Callable[..., Floats]] = {
    **dict.fromkeys(("mean", "average", "avg", "mittelwert"), np.mean),
    **dict.fromkeys(("min", "minimum"), np.min),
    **dict.fromkeys(("max", "maximum"), np.max),
    "median": np.median,
}


def is_extra(name: str) -> bool:
    """Whether a label where a wavelength should be says that its row holds no values."""
    key = folded(name).rstrip(":.")
    return key in _STATISTICS or _NEVER.fullmatch(key) is not None


def without_extras(contents: Contents, *, keep_empty: bool = False) -> Contents:
    """Leave out what is no spectrum, with a note. A sample may be empty, and keep its place."""
    keys, spectra = [folded(name) for name in contents.names], contents.spectra
    bases = {*keys, *(key.removesuffix(" mean") for key in keys)}
    is_empty = np.isnan(spectra).all(axis=1)
    extra = np.array(
        [_NEVER.fullmatch(key) is not None or _is_error_of(key, bases) for key in keys], bool
    )
    extra |= is_empty & (np.array([not key for key in keys], bool) | (not keep_empty))
    summaries = [k for k, key in enumerate(keys) if key.rstrip(":.") in _STATISTICS]
    others = spectra[~extra & ~is_empty & ~np.isin(np.arange(len(keys)), summaries)]
    for k in summaries if len(others) > 1 else ():
        extra[k] = _is_close(spectra[k], _STATISTICS[keys[k].rstrip(":.")](others, axis=0))
    if not extra.any() or is_empty.all():
        return contents
    named = list(dict.fromkeys(contents.names[k][:40].strip() for k in np.flatnonzero(extra)))
    listing = ", ".join(repr(name) if name else "one with no name" for name in named[:6])
    note = f"Left out as not spectra: {extra.sum()} ({listing}{', ...' * (len(named) > 6)})."
    return contents.only(np.flatnonzero(~extra).tolist()).noted(note)


def _is_error_of(key: str, names: set[str]) -> bool:
    match = _ERROR_OF.fullmatch(key)
    return match is not None and (match[1] or match[2]) in names


def _is_close(claimed: Floats, computed: Floats) -> bool:
    """A mean of other spectra than these is one more spectrum."""
    both = np.isfinite(claimed) & np.isfinite(computed)
    return bool(abs(claimed - computed)[both].sum() <= 0.02 * abs(computed[both]).sum())
