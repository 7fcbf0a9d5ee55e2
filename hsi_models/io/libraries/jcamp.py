"""JCAMP-DX, in which infrared and Raman spectra are exchanged. The package jcamp decodes it."""

from __future__ import annotations

import io
from contextlib import redirect_stdout
from importlib import import_module

import numpy as np

from hsi_models.errors import InputError, missing_extra
from hsi_models.io.tables.contents import Contents


def is_jcamp(start: str) -> bool:
    return start.lstrip().upper().startswith("##TITLE") and "##JCAMP" in start.upper()


def read_jcamp(text: str) -> Contents:
    try:
        jcamp = import_module("jcamp")
    except ImportError as error:
        raise missing_extra("a JCAMP-DX file", "instruments", error) from None
    with redirect_stdout(io.StringIO()) as printed:  # which is how it reports a failed check
        block = jcamp.read(io.StringIO(text))
    places, values = (np.asarray(block.get(key, ()), float) for key in "xy")
    if "children" in block or not places.size or places.shape != values.shape:
        raise InputError("it is not one whole spectrum; export each spectrum to its own file")
    complaints = printed.getvalue().splitlines()
    notes = tuple(f"The file fails a check of its own: {line}" for line in complaints[:1])
    is_raman = "raman" in str(block.get("data type")).lower()
    labels = str(block.get("xunits", "")), "Raman shift" if is_raman else None
    return Contents([str(block.get("title", ""))], values[None], places, labels, notes)
