"""MATLAB files up to v7, which SciPy reads."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError
from hsi_models.io.formats.arrays import Catalogue, read_whole
from hsi_models.io.hints import Hints
from hsi_models.scenes.scene import Scene

MATLAB_TYPES = {
    "double": "f8",
    "single": "f4",
    "logical": "u1",
    **{f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)},
}

# Codes from MathWorks' "MAT-File Format".
_NUMERIC_ELEMENTS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_COMPRESSED = 15
_COMPLEX_FLAG = 0x800


def read_matlab(path: Path, hints: Hints) -> Scene:
    from scipy.io import whosmat

    catalogue: Catalogue = {
        name: (tuple(map(int, shape)), np.dtype(MATLAB_TYPES[kind]))
        for name, shape, kind in whosmat(str(path), appendmat=False)
        if kind in MATLAB_TYPES
    }
    return read_whole(path, catalogue, _load, hints, bands_first=True)


def _load(path: Path, name: str) -> NDArray[Any]:
    from scipy.io import loadmat
    from scipy.sparse import issparse

    for order, start in _variable_starts(path):
        _check_tags(start, order, name)
    array = loadmat(str(path), appendmat=False, variable_names=[name])[name]
    return np.asarray(array.toarray() if issparse(array) else array)


def _variable_starts(path: Path) -> Iterator[tuple[str, bytes]]:
    """Yield the byte order and the first bytes of each variable. A v4 file yields none."""
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(order + "II", tag)
            end = file.tell() + size
            start = file.read(min(size, 4096))
            yield (
                order,
                zlib.decompressobj().decompress(start, 4096)[8:] if kind == _COMPRESSED else start,
            )
            file.seek(end)


def _check_tags(start: bytes, order: str, name: str) -> None:
    """SciPy trusts the type tag of a variable's values, and a damaged one kills the process."""
    elements: list[tuple[int, bytes]] = []
    position = 0
    while len(elements) < 4 and position + 8 <= len(start):
        kind, size = struct.unpack_from(order + "II", start, position)
        if kind >> 16:  # up to four bytes share the eight with their tag
            elements.append((kind & 0xFFFF, start[position + 4 :][: kind >> 16]))
            position += 8
        else:
            size = size if elements else 8  # SciPy takes the flags' size for granted
            elements.append((kind, start[position + 8 :][:size]))
            position += 8 + size + -size % 8
    if len(elements) < 4 or elements[2][1] != name.encode("latin-1"):
        return
    if struct.unpack_from(order + "I", start, 8)[0] & _COMPLEX_FLAG:
        raise InputError(f"{name!r} holds complex values; give real numbers")
    if elements[3][0] not in _NUMERIC_ELEMENTS:
        raise InputError(f"{name!r} is damaged; copy or export the file again")
