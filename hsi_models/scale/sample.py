"""The pixels that a large scene is learned from: tiles from all over it, and its rare spectra."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from hsi_models.inference.pixels import Pixels
from hsi_models.scale.census import TILE_PIXELS, Census
from hsi_models.scale.rarities import find_rarities
from hsi_models.scale.windows import Reader, Window
from hsi_models.scale.workers import Workers, on_threads
from hsi_models.scenes.cube import Floats
from hsi_models.scenes.screening import Flags

SAMPLE_PIXELS = 1 << 13

Piece = tuple[Floats, Flags]
"""The spectra of a rectangle's valid pixels, and where in it they lie."""


def draw_sample(
    reader: Reader, census: Census, workers: Workers, seed: int, *, remove_mean: bool
) -> Pixels:
    def mosaic(pieces: list[Piece]) -> Pixels:
        spectra, grids = zip(*pieces, strict=True)
        return Pixels.of(
            np.concatenate(spectra),
            _stacked(grids),
            reader.screening.positions,
            has_grid=reader.scene.has_grid,
            remove_mean=remove_mean,
        )

    def read(stage: str, wanted: Mapping[Window, list[Window]]) -> list[Piece]:
        # Learning happens in this process, so it does its own reading even on a cluster.
        with on_threads(workers.progress) as threads:
            groups = threads.run(stage, partial(_cut, reader), [*wanted.values()])
            return [piece for group in groups for piece in group]

    if np.prod(reader.whole.shape) <= SAMPLE_PIXELS:
        return mosaic(_cut(reader, [reader.whole]))
    pieces = read("sampling the scene", _even_tiles(census, np.random.default_rng(seed)))
    if census.valid_pixels > SAMPLE_PIXELS:
        rare = find_rarities(reader, census, workers, mosaic(pieces), seed)
        pieces += read("sampling rare materials", rare) if rare else []
    return mosaic(pieces)


def _even_tiles(census: Census, rng: np.random.Generator) -> dict[Window, list[Window]]:
    """By strip, one tile from each of equal runs of those that hold data."""
    occupied = np.flatnonzero(np.concatenate(census.counts))
    count = min(len(occupied), -(-SAMPLE_PIXELS * len(occupied) // census.valid_pixels))
    runs = np.arange(count + 1) * len(occupied) // count
    chosen = occupied[rng.integers(runs[:-1], runs[1:])]
    firsts = np.cumsum([0, *map(len, census.counts)])
    places = defaultdict(list)
    for tile, strip in zip(chosen, np.searchsorted(firsts, chosen, "right") - 1, strict=True):
        places[census.strips[strip]].append(tile - firsts[strip])
    return {strip: _tiles_at(strip, own) for strip, own in places.items()}


def _tiles_at(strip: Window, places: list[int]) -> list[Window]:
    """These of `strip.split(TILE_PIXELS)`, without making the thousands of others."""
    down, across = strip.edges(TILE_PIXELS)
    corners = (divmod(place, len(across) - 1) for place in places)
    return [Window(*down[row : row + 2], *across[col : col + 2]) for row, col in corners]


def _cut(reader: Reader, windows: list[Window]) -> list[Piece]:
    """Windows of one strip are read together, since a compressed file is slow to start on."""
    outer = Window.around(windows)
    places, wanted = [window.within(outer) for window in windows], np.zeros(outer.shape, bool)
    for place in places:
        wanted[place] = True
    values, valid = reader.pick(outer, wanted)
    rows = np.cumsum(valid).reshape(valid.shape) - 1
    return [(values[rows[place][valid[place]]], valid[place].copy()) for place in places]


def _stacked(grids: Iterable[Flags]) -> Flags:
    """One above another, with an empty row between them so that they are not neighbours."""
    grids = list(grids)
    width = max(grid.shape[1] for grid in grids)
    return np.vstack([np.pad(grid, ((0, 1), (0, width - grid.shape[1]))) for grid in grids])
