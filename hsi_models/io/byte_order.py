"""Tell from raw values that a header gives the wrong byte order."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError
from hsi_models.io.stores import RawStore

_RUNS, _RUN_LENGTH = 16, 512
_ENOUGH = 64


def check_byte_order(store: RawStore, remedy: str) -> tuple[str, ...]:
    """Refuse values that are noise until their bytes are swapped. Note a doubtful case."""
    if store.dtype.itemsize == 1:
        return ()
    values = _sample(store)
    swapped = values.byteswap()
    if store.dtype.kind == "f":
        wrong = doubtful = _share_absurd(values) > 0.25 and _share_absurd(swapped) < 0.02
    else:
        step = _mean_step(values)
        doubtful = step > 4 * _mean_step(swapped)
        # Eight bits of data kept in the high byte would look the same, but for the low byte.
        is_padded = len(np.unique(values & 255)) <= 4
        wrong = doubtful and not is_padded and step > 2.0 ** (8 * values.itemsize) / 64
    if wrong:
        raise InputError(
            f"the byte order is wrong: the values are noise until their bytes are swapped; {remedy}"
        )
    note = (
        "The byte order may be wrong: the values are far smoother with their bytes swapped. "
        f"If they look too large, {remedy}."
    )
    return (note,) if doubtful else ()


def _sample(store: RawStore) -> NDArray[Any]:
    """Read runs of values from all over the file. Neighbours are alike in any interleave."""
    size = store.dtype.itemsize
    total = (store.file_size - store.offset) // size
    length = min(total, _RUN_LENGTH)
    runs = []
    with store.path.open("rb") as file:
        for start in np.linspace(0, total - length, min(_RUNS, total // length), dtype=np.int64):
            file.seek(store.offset + int(start) * size)
            runs.append(np.frombuffer(file.read(length * size), store.dtype))
    return np.concatenate(runs).astype(store.dtype.newbyteorder("="))


def _share_absurd(values: NDArray[Any]) -> float:
    """Of the distinct values, so that a fill counts once. NaN if they are too few."""
    sizes = np.abs(np.unique(values.view(f"u{values.itemsize}")).view(values.dtype))
    with np.errstate(invalid="ignore"):
        return float(np.mean(~((sizes > 1e-20) & (sizes < 1e20)))) if len(sizes) > 16 else np.nan


def _mean_step(values: NDArray[Any]) -> float:
    """Differences wrap around, so it does not matter whether the type has a sign."""
    steps = np.diff(values.view(f"i{values.itemsize}"))
    steps = steps[steps != 0].astype(float)
    # A fill among the values makes large steps, but few kinds of them.
    is_varied = len(steps) >= _ENOUGH and len(np.unique(steps)) > 8
    return float(np.abs(steps).mean()) if is_varied else np.nan
