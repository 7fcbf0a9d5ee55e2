"""Maps that are arrays to their user, but live in a temporary file."""

import errno
import mmap
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np

from hsi_models.results.record import MAPS, MATERIAL_MAPS, Map
from hsi_models.scale.windows import Window
from turbograph.foundation.files import try_writing

DTYPE = np.dtype(np.float32)


class DiskMap(np.memmap[Any, np.dtype[np.float32]]):
    """A memmap that gives its pages back whenever a block of rows is taken from it.

    They stay in the system's cache, so walking a map is as quick, and takes bounded memory.
    """

    @classmethod
    def of(cls, file: IO[bytes], shape: tuple[int, ...]) -> "DiskMap":
        # Over a plain array: joblib sends whatever rests on a memmap by the name of its file.
        mapping = mmap.mmap(file.fileno(), prod(shape) * DTYPE.itemsize)
        values = np.ndarray(shape, DTYPE, mapping).view(cls)
        vars(values).update(_mmap=mapping, offset=0, mode="r+")
        return values

    def __getitem__(self, key: Any) -> Any:
        mapping = getattr(self, "_mmap", None)
        if isinstance(key, slice) and mapping is not None and hasattr(mmap, "MADV_DONTNEED"):
            mapping.madvise(mmap.MADV_DONTNEED)
        return self.view(np.ndarray)[key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from a map is an ordinary array."""
        return array[()] if return_scalar else array

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.view(np.ndarray).__reduce_ex__(protocol)


@dataclass(frozen=True)
class MapFiles:
    """One nameless file for each map. The system frees it when its last array goes."""

    files: dict[str, IO[bytes]]
    pixel_shape: tuple[int, ...]
    materials: int

    def put(self, window: Window, layers: Mapping[str, Map]) -> None:
        """Write rather than map, so that a full disk is an error and not a crash."""
        cols = prod(self.pixel_shape[1:])
        for name, file in self.files.items():
            block = np.ascontiguousarray(layers[name], DTYPE)
            pixel_bytes = block.nbytes // prod(window.shape)
            for row, run in enumerate([block] if window.shape[1] == cols else block, window.top):
                file.seek((row * cols + window.left) * pixel_bytes)
                file.write(run.data)

    def arrays(self) -> dict[str, Map]:
        """Call this once every window has been put."""
        maps: dict[str, Map] = {}
        for name, file in self.files.items():
            file.flush()
            layers = (self.materials,) if name in MATERIAL_MAPS else ()
            maps[name] = DiskMap.of(file, self.pixel_shape + layers)
        return maps


@contextmanager
def map_files(
    pixel_shape: tuple[int, ...], materials: int, folder: Path | None
) -> Iterator[MapFiles]:
    """The files are on the disk of `folder`, or else of the system's temporary files."""
    if folder is not None:
        try_writing(folder)
    with ExitStack() as stack:
        files = {name: stack.enter_context(tempfile.TemporaryFile(dir=folder)) for name in MAPS}
        yield MapFiles(dict(files), pixel_shape, materials)


def check_room(pixels: int, materials: int, folder: Path | None, copies: int) -> None:
    layers = len(MAPS) + len(MATERIAL_MAPS) * (materials - 1)
    needed, place = copies * pixels * layers * DTYPE.itemsize, folder or tempfile.gettempdir()
    disk = shutil.disk_usage(place)
    if disk.total > 0 and disk.free < needed:
        raise OSError(
            errno.ENOSPC,
            f"mapping needs {needed / 1e6:,.0f} MB in {place}, which has {disk.free / 1e6:,.0f} MB "
            "free; make room, or choose another folder",
        )
