"""One pass over the scene: where its valid pixels are, and a fingerprint of their values."""

import hashlib
import zlib
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hsi_models.scale.windows import Reader, Window, split_scene
from hsi_models.scale.workers import Workers
from hsi_models.scenes.cube import Floats

TILE_PIXELS = 16
"""Large tiles show more of how neighbours agree, but too few of them can miss a pure patch."""
STRIP_PIXELS = 1 << 15
_STRIP_ASPECT = 32
"""Files that keep bands apart are read fastest in long runs."""


@dataclass(frozen=True, eq=False)
class Census:
    strips: list[Window]
    counts: list[NDArray[np.uint8]]
    """For each strip, the valid pixels in each of its `split(TILE_PIXELS)`."""
    fingerprint: str

    @classmethod
    def of(cls, reader: Reader, workers: Workers) -> Self:
        strips = split_scene(reader.scene, STRIP_PIXELS, _STRIP_ASPECT)
        counts, checksums = zip(
            *workers.run("reading the scene", partial(_count, reader), strips), strict=True
        )
        digest = hashlib.sha256(repr((reader.scene.shape, checksums)).encode())
        return cls(strips, list(counts), digest.hexdigest())

    @property
    def valid_pixels(self) -> int:
        return sum(int(counts.sum()) for counts in self.counts)

    def occupied_strips(self) -> list[Window]:
        return [s for s, counts in zip(self.strips, self.counts, strict=True) if counts.any()]


def _count(reader: Reader, strip: Window) -> tuple[NDArray[np.uint8], int]:
    values, valid = reader.read(strip)
    down, across = strip.edges(TILE_PIXELS)
    counts = np.add.reduceat(valid, np.subtract(down[:-1], strip.top), axis=0, dtype=np.uint8)
    counts = np.add.reduceat(counts, np.subtract(across[:-1], strip.left), axis=1, dtype=np.uint8)
    return counts.ravel(), checksum(values)


def checksum(values: Floats) -> int:
    """Sum the bits by pixel and by band, which is exact, and far quicker than hashing them all."""
    words = np.ascontiguousarray(values).view(np.uint32).reshape(np.prod(values.shape[:2]), -1)
    by_pixel, by_band = (words.sum(axis=axis, dtype=np.uint32) for axis in (1, 0))
    return zlib.crc32(by_band.tobytes(), zlib.crc32(by_pixel.tobytes()))
