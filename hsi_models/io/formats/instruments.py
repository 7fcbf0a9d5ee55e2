"""Files of microscopes and spectrometers, which RosettaSciIO reads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from hsi_models.errors import InputError, missing_extra
from hsi_models.io.entries import numbers_of, text_of
from hsi_models.io.formats.arrays import from_array
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import annotate, noted
from hsi_models.io.units import read_label
from hsi_models.scenes.scene import Scene

# By suffix: RosettaSciIO's module, and whose format it is.
_READERS = {
    ".wdf": ("renishaw", "Renishaw"),
    ".tvf": ("trivista", "TriVista"),
    ".xml": ("jobinyvon", "Horiba LabSpec"),
    **dict.fromkeys((".dm3", ".dm4"), ("digitalmicrograph", "Gatan")),
    **dict.fromkeys((".bcf", ".spx"), ("bruker", "Bruker")),
    **dict.fromkeys((".sur", ".pro"), ("digitalsurf", "Digital Surf")),
    **dict.fromkeys((".ser", ".emi"), ("tia", "FEI TIA")),
    **dict.fromkeys((".msa", ".emsa"), ("msa", "EMSA")),
    ".spd": ("edax", "EDAX"),
    ".emd": ("emd", "Velox or Berkeley EMD"),
    ".elid": ("phenom", "Phenom"),
    ".rpl": ("ripple", "Ripple"),
}


def is_instrument_file(path: Path) -> bool:
    if path.suffix.lower() != ".xml" or not path.is_file():
        return path.suffix.lower() in _READERS and path.is_file()
    with path.open("rb") as file:
        return b"<LSX_Data" in file.read(1024)


def read_instrument(path: Path, hints: Hints) -> Scene:
    """Read a map, a series or one spectrum. It is read whole."""
    module, maker = _READERS[path.suffix.lower()]
    try:
        signals = import_module(f"rsciio.{module}").file_reader(str(path))
    except ImportError as error:
        raise missing_extra(f"a file of {maker}", "instruments", error) from None
    spectral = {
        f"{number}": signal
        for number, signal in enumerate(signals, 1)
        if signal["data"].ndim in (1, 3) or sum(map(_is_signal, signal["axes"])) == 1
    }
    largest = max(spectral, key=lambda number: spectral[number]["data"].size, default=None)
    if (chosen := hints.variable or largest) not in spectral:
        remedy = f"with --variable choose {', '.join(spectral)}" if spectral else "export spectra"
        raise InputError(f"it holds no such map or series of spectra; {remedy}")
    values = np.asarray(spectral[chosen]["data"])
    axes = sorted(spectral[chosen]["axes"], key=lambda axis: axis.get("index_in_array", 0))
    band_axis, entries = signal_entries(axes, values.shape)
    if values.ndim == 1:
        values, band_axis = values[None], 1
    is_ours = hints.band_axis in (None, band_axis)
    scene = from_array(values, replace(hints, band_axis=band_axis) if is_ours else hints)
    if len(spectral) > 1 and hints.variable is None:
        note = f"Signal {chosen} of {len(signals)} is read. For another, give --variable."
        scene = noted(scene, note)
    return annotate(scene, entries if is_ours else {}, hints)


def signal_entries(
    axes: Sequence[Mapping[str, Any]], shape: tuple[int, ...]
) -> tuple[int, dict[str, Any]]:
    """Find the spectral one among axes as HyperSpy describes them, and give its entries."""
    found = [k for k, axis in enumerate(axes) if _is_signal(axis)]
    if len(found) != 1:  # a stack of images has its bands as the one axis of navigation
        named = [k for k, axis in enumerate(axes) if read_label(text_of(axis.get("name"))).quantity]
        found = named or [k for k in range(len(axes)) if k not in found]
    number = found[-1] if found else len(shape) - 1
    axis = axes[number] if number < len(axes) else {}
    if "axis" in axis:
        places = numbers_of(axis["axis"])
    elif "scale" in axis and "expression" not in axis:
        places = float(axis.get("offset", 0)) + float(axis["scale"]) * np.arange(shape[number])
    else:
        return number, {}
    name, units = (text_of(axis.get(key)) or "" for key in ("name", "units"))
    label, unit = read_label(name), read_label(units)
    if not (label.quantity or unit.is_axis):
        return number, {}  # time, mass, or no calibration
    stated = f"{name} {units}" if label.quantity and unit.unit else units if unit.is_axis else name
    return number, {"wavelength": places, "wavelength units": stated}


def _is_signal(axis: Mapping[str, Any]) -> bool:
    return not axis.get("navigate", True)
