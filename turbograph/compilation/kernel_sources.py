"""Find all that is compiled into a kernel. numba itself watches only the kernel's own file."""

import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

_digests: dict[str, str | None] = {}


class Sources(NamedTuple):
    files: tuple[str | None, ...]
    """A digest of its own file and of each that it calls into. None for one that is not there."""
    constants: str
    """A digest of the values that numba freezes into the code, wherever they were defined."""


def note_source(name: str) -> str | None:
    """Digest a file at its import, since an upgrade may replace it before the first call."""
    try:
        _digests[name] = hashlib.sha256(Path(name).read_bytes()).hexdigest()
    except OSError:
        _digests[name] = None
    return _digests[name]


def sources_of(kernel: Callable[..., Any]) -> Sources:
    functions, constants = [kernel], hashlib.sha256()
    for function in functions:
        for value in _used_by(function):
            compiled = type(value).__module__.startswith("numba.")
            helper = getattr(value, "__wrapped__", None) if compiled else None
            if isinstance(helper, FunctionType) and helper not in functions:
                functions.append(helper)
            elif isinstance(value, int | float | complex | str | np.generic | np.ndarray):
                array = np.asarray(value)
                constants.update(repr((array.dtype, array.shape, array.tolist())).encode())
    files = dict.fromkeys(function.__code__.co_filename for function in functions)
    digests = tuple(_digests.get(name) or note_source(name) for name in files)
    return Sources(digests, constants.hexdigest())


def _used_by(function: Callable[..., Any]) -> Iterator[Any]:
    """Its defaults, its closure, and what it names in its module or in one that it names."""
    names = sorted(set(_names_in(function.__code__)))
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += [function.__defaults__, *(cell.cell_contents for cell in function.__closure__ or ())]
    modules: set[ModuleType] = set()
    for value in values:
        if isinstance(value, tuple):
            values += value
        elif isinstance(value, ModuleType) and value not in modules:
            modules.add(value)
            values += [vars(value)[name] for name in names if name in vars(value)]
        else:
            yield value


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)
