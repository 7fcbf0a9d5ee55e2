"""Quality layers: those that mark faulty values are applied, and the others are named."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.io.metadata import noted
from hsi_models.io.stores import read_whole
from hsi_models.scenes.cube import Store
from hsi_models.scenes.scene import Scene


@dataclass(frozen=True, eq=False)
class FlaggedStore:
    """Values that are missing wherever a layer of the same size is not zero."""

    values: Store
    flags: Store

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    @property
    def block_pixels(self) -> int:
        return max(self.values.block_pixels, self.flags.block_pixels)

    def strips(self, rows: slice, cols: slice) -> Iterator[NDArray[Any]]:
        top = rows.start
        for strip in self.values.strips(rows, cols):
            flags = np.ma.getdata(read_whole(self.flags, slice(top, top + len(strip)), cols))
            top += len(strip)
            yield np.ma.masked_array(strip, np.broadcast_to(flags != 0, strip.shape))


def with_unapplied(scene: Scene, layers: Iterable[str]) -> Scene:
    """Say which quality layers were passed over. Whether a cloud matters is the user's to say."""
    if not (names := ", ".join(sorted(layers))):
        return scene
    return noted(
        scene,
        f"The product's quality flags are not applied ({names}). "
        "To leave such pixels out, make a --mask that is zero on them.",
    )
