"""Match places on the map with a scene's pixels, and see one raster on another's grid."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hsi_models.io.stores import split_rows
from hsi_models.scenes.cube import Cube, Floats
from hsi_models.scenes.scene import Scene

_SIDE = 256


@dataclass(frozen=True, eq=False)
class Grid:
    """Where an image's pixels lie. Pixel coordinates are (col, row), from its outer corner."""

    shape: tuple[int, int]
    crs: str | None
    transform: tuple[float, ...] | None
    gcps: tuple[tuple[float, ...], ...]
    rpcs: dict[str, Any] | None

    @classmethod
    def of(cls, scene: Scene) -> Self:
        is_by_rpcs = scene.rpcs and not (scene.transform or scene.gcps)
        crs = "EPSG:4326" if is_by_rpcs else scene.crs
        return cls(scene.shape[:2], crs, scene.transform, scene.gcps, scene.rpcs)

    @property
    def is_placed(self) -> bool:
        return bool(self.transform or self.gcps or self.rpcs)

    def is_same(self, other: Grid) -> bool:
        """Whether two grids coincide, to a hundredth of a pixel."""
        if self.shape != other.shape or not (self.transform and other.transform):
            return self.shape == other.shape and (self.gcps, self.rpcs) == (other.gcps, other.rpcs)
        corners = np.array([[0.0, 0], [1, 0], [0, 1]]) * self.shape[::-1]
        return bool(np.abs(other.pixels(self.places(corners), self.crs) - corners).max() < 0.01)

    def places(self, pixels: Floats) -> Floats:
        """The (x, y) of (n, 2) pixel coordinates."""
        if self.transform:
            matrix = np.reshape(self.transform, (2, 3))
            return np.asarray(pixels @ matrix[:, :2].T + matrix[:, 2])
        with self._transformer() as transformer:
            return np.transpose(transformer.xy(pixels[:, 1], pixels[:, 0], offset="ul"))

    def pixels(self, places: Floats, crs: str | None) -> Floats:
        """The pixel coordinates of (n, 2) places, or NaN. Without a `crs` they are in its own."""
        places = _reprojected(places, crs, self.crs)
        if self.transform:
            matrix = np.reshape(self.transform, (2, 3))
            return np.asarray((places - matrix[:, 2]) @ np.linalg.inv(matrix[:, :2]).T)
        found, known = np.full(places.shape, np.nan), np.isfinite(places).all(axis=1)
        if known.any():
            with self._transformer() as transformer:
                found[known] = np.transpose(transformer.rowcol(*places[known].T, op=float))[:, ::-1]
        return found

    def holds(self, pixels: Floats) -> NDArray[np.bool_]:
        return np.asarray(((pixels >= 0) & (pixels < self.shape[::-1])).all(axis=-1))

    def _transformer(self) -> Any:
        from rasterio.control import GroundControlPoint
        from rasterio.rpc import RPC
        from rasterio.transform import GCPTransformer, RPCTransformer

        if not self.gcps:
            assert self.rpcs is not None
            return RPCTransformer(RPC(**self.rpcs), RPC_HEIGHT=self.rpcs["height_off"])
        return GCPTransformer([GroundControlPoint(*point) for point in self.gcps], tps=True)


@dataclass(frozen=True, eq=False)
class RegriddedStore:
    """One band on another grid: each pixel has the value under its centre, or else NaN."""

    band: Cube
    source: Grid
    target: Grid
    dtype = np.dtype(np.float64)
    block_pixels = 1

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.target.shape, 1)

    def strips(self, rows: slice, cols: slice) -> Iterator[NDArray[Any]]:
        for part in split_rows(rows, 1 << 17):
            lefts = range(cols.start, cols.stop, _SIDE)
            yield np.hstack([self._tile(part, slice(k, min(k + _SIDE, cols.stop))) for k in lefts])

    def covered(self) -> float:
        """The share of the target's pixels that lie on the source, judged on a lattice."""
        down, across = (slice(0, size, 1 + size // 200) for size in self.target.shape)
        return float(self.source.holds(self._under(down, across)).mean())

    def _under(self, rows: slice, cols: slice) -> Floats:
        centres = np.mgrid[rows, cols][::-1].transpose(1, 2, 0) + 0.5
        places = self.target.places(centres.reshape(-1, 2))
        return self.source.pixels(places, self.target.crs).reshape(centres.shape)

    def _tile(self, rows: slice, cols: slice) -> Floats:
        under = self._under(rows, cols)
        tile, inside = np.full((*under.shape[:2], 1), np.nan), self.source.holds(under)
        if inside.any():
            across, down = under[inside].astype(np.intp).T
            tile[inside] = self.band[down, across]
        return tile


def _reprojected(places: Floats, source: str | None, target: str | None) -> Floats:
    if not source or not target or source == target or not len(places):
        return places
    from rasterio import Env, warp
    from rasterio._err import CPLE_BaseError

    try:
        with Env():
            found = np.transpose(warp.transform(source, target, *places.T))
    except CPLE_BaseError:  # one place that the projection cannot hold fails them all
        if len(places) == 1:
            return np.full((1, 2), np.nan)
        return np.vstack([_reprojected(half, source, target) for half in np.array_split(places, 2)])
    return np.where(np.isfinite(found), found, np.nan)
