"""Keep compiled kernels in numba's files, such that no state of those can stop or spoil a run."""

import hashlib
import logging
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

from turbograph.compilation.kernel_sources import Sources, sources_of
from turbograph.foundation.files import try_writing


class KernelCache(NullCache):  # type: ignore[misc]
    """What is missing, stale or damaged is compiled again. It touches no file until first used."""

    def __init__(self, function: Callable[..., Any], options: str | None) -> None:
        self._function, self._options = function, options
        self._source = Path(function.__code__.co_filename)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Machine code needs only the runtime. `context.refresh()` would import all that numba
        # can compile, which takes longer than loading every kernel.
        rtsys.initialize(context)
        if None in self._sources.files:
            return None
        key = self._key(signature, context.codegen())
        # A damaged pickle can raise anything, and damaged machine code would crash the process.
        with suppress(Exception):
            seal, payload = self._files().load(key)
            if seal == self._seal(key, payload):
                return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if None in self._sources.files or compiled.library.has_dynamic_globals:
            return
        key, payload = self._key(signature, compiled.codegen), dumps(compiled._reduce())
        try:
            self._files().save(key, (self._seal(key, payload), payload))
        except OSError as error:
            _say_once(error.strerror)

    @property
    def cache_path(self) -> str:
        return str(_folder_for(self._source.absolute().parent, numba.config.CACHE_DIR))

    @cached_property
    def _sources(self) -> Sources:
        return sources_of(self._function)

    def _files(self) -> Any:
        name = self._function.__qualname__.replace("<", "").replace(">", "")  # For Windows.
        base = f"{self._source.stem}.{name}.{sys.implementation.cache_tag}"
        return _Files(self.cache_path, base, (self._options, self._sources.files))

    def _key(self, signature: Any, codegen: Any) -> str:
        return repr((signature, codegen.magic_tuple(), self._sources.constants))

    def _seal(self, key: str, payload: bytes) -> bytes:
        """After a kill or a race, a sound index can point at the data of another entry."""
        origin = repr((numba.__version__, self._options, self._sources.files, key))
        return hashlib.sha256(origin.encode() + payload).digest()


class _Files(IndexDataCacheFile):  # type: ignore[misc]
    def _load_index(self) -> dict[str, str]:
        """A damaged index is an empty one, which the next entry replaces."""
        with suppress(Exception):
            index = dict(super()._load_index())
            names = {self._data_name(number) for number in range(1, len(index) + 1)}
            if set(index.values()) == names:
                return index
        return {}


@cache
def _folder_for(package: Path, chosen: str) -> Path:
    """The first of numba's places that can be written. Failing all, one that can only be read."""
    own = f"{package.name}_{hashlib.sha256(bytes(package)).hexdigest()[:16]}"
    places = [package / "__pycache__", Path(AppDirs("numba", False).user_cache_dir, own)]
    if chosen:
        places.insert(0, Path(chosen, own))
    for place in places:
        # With no home folder, "~" stays as it is, and would become a folder of that name.
        if not str(place).startswith("~"):
            with suppress(OSError):
                place.mkdir(parents=True, exist_ok=True)
                try_writing(place)
                return place
    return places[0]


@cache
def _say_once(reason: str) -> None:
    logging.getLogger("turbograph").warning(
        "The compiled kernels cannot be kept (%s), so the next run compiles them again; "
        "set NUMBA_CACHE_DIR to a folder that you can write in.",
        reason,
    )
