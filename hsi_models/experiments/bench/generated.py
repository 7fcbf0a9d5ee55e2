"""Scenes of any size as ENVI files, made and scored a block of rows at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil, sqrt
from pathlib import Path
from typing import Literal

import numpy as np

from hsi_models.results.record import Map
from hsi_models.scoring import match, to_shares
from hsi_models.synthetic import Array, Truth, mineral_spectra, smooth_abundances, wavelength_grid

_BLOCK_PIXELS = 1 << 17
RARE_SHARE = 0.001


@dataclass(frozen=True, kw_only=True)
class GeneratedScene:
    """Minerals in pure patches with mixed borders, in white noise."""

    rows: int
    cols: int
    bands: int = 224
    materials: int = 6
    snr: float = 30.0
    seed: int = 0
    rare: Literal["patch", "scattered"] | None = None
    """If given, the last material is only in `RARE_SHARE` of the pixels, at 70% to 100%."""

    @cached_property
    def endmembers(self) -> Array:
        return mineral_spectra(self.materials, self.bands, self.seed)

    def abundances(self) -> Iterator[tuple[slice, Array]]:
        """Each block's rows, and its (rows, cols, materials) truth."""
        height = max(1, _BLOCK_PIXELS // self.cols)
        for top in range(0, self.rows, height):
            rng = np.random.default_rng([self.seed, top])
            shape = min(height, self.rows - top), self.cols
            block = smooth_abundances(shape, self.materials - bool(self.rare), rng, sparse=True)
            if self.rare:
                share = self._rare_pixels(top, shape, rng) * rng.uniform(0.7, 1.3, shape).clip(0, 1)
                block = np.dstack([block * (1.0 - share[..., None]), share])
            yield slice(top, top + shape[0]), block

    def write(self, header: Path) -> Path:
        spectra, rng = self.endmembers.astype(np.float32), np.random.default_rng(self.seed)
        first = next(self.abundances())[1].reshape(-1, self.materials)
        power = np.sum((first.T @ first) * (spectra @ spectra.T)) / (len(first) * self.bands)
        noise_std = sqrt(power) * 10 ** (-self.snr / 20)
        lines = (
            noise_std * rng.standard_normal((self.bands, self.cols), np.float32) + spectra.T @ row.T
            for _, block in self.abundances()
            for row in block.astype(np.float32)
        )
        return _write_envi(header, (self.rows, self.cols, self.bands), lines)

    def rmse(self, abundances: Map, endmembers: Map) -> float:
        return self.errors(abundances, match(self.endmembers, endmembers).tolist())[0]

    def errors(self, abundances: Map, order: list[int]) -> tuple[float, float]:
        """The RMSE of all abundances, and of the last material's in the pixels that hold it."""
        everywhere, last, holding = 0.0, 0.0, 0
        for rows, truth in self.abundances():
            squares = (abundances[rows][..., order] - truth) ** 2
            everywhere += squares.sum()
            last += squares[..., -1][truth[..., -1] > 0].sum()
            holding += int(np.count_nonzero(truth[..., -1]))
        return sqrt(everywhere / abundances.size), sqrt(last / holding) if holding else np.nan

    def _rare_pixels(self, top: int, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        if self.rare == "scattered":
            return (rng.random(shape) < RARE_SHARE).astype(np.float64)
        count = RARE_SHARE * self.rows * self.cols
        height = min(self.rows, max(round(sqrt(count)), ceil(count / self.cols)))
        width = max(1, round(count / height))
        room = [self.rows - height + 1, self.cols - width + 1]
        row, col = np.random.default_rng(self.seed).integers(room)
        inside = np.zeros(shape)
        inside[max(row - top, 0) : max(row + height - top, 0), col : col + width] = 1.0
        return inside


@dataclass(frozen=True, kw_only=True)
class MirroredScene:
    """A public scene, reflected about its edges until it has the size."""

    truth: Truth
    rows: int
    cols: int
    seed: int = 0

    @property
    def bands(self) -> int:
        return int(self.truth.cube.shape[-1])

    @property
    def materials(self) -> int:
        return len(self.endmembers)

    @property
    def endmembers(self) -> Array:
        return self.truth.endmembers

    def write(self, header: Path) -> Path:
        lines = (row.T for row in self._mirrored(self.truth.cube))
        return _write_envi(header, (self.rows, self.cols, self.bands), lines)

    def rmse(self, abundances: Map, endmembers: Map) -> float:
        order, squares = match(self.endmembers, endmembers), 0.0
        for row, true in zip(abundances, self._mirrored(self.truth.abundances), strict=True):
            found = to_shares(row, endmembers) if self.truth.shares else row
            squares += np.sum((found[:, order] - true) ** 2)
        return sqrt(squares / abundances.size)

    def _mirrored(self, image: Array) -> Iterator[Array]:
        down, across = (
            np.pad(np.arange(size), (0, wanted), "symmetric")[:wanted]
            for size, wanted in zip(image.shape, (self.rows, self.cols), strict=False)
        )
        return (image[row, across] for row in down)


def _write_envi(header: Path, shape: tuple[int, int, int], lines: Iterable[Map]) -> Path:
    """As float32, interleaved by line as most sensors' files are. A line is (bands, cols)."""
    rows, cols, bands = shape
    with header.with_suffix(".img").open("wb") as file:
        for line in lines:
            file.write(np.ascontiguousarray(line, "<f4").data)
    wavelengths = ", ".join(f"{centre:.2f}" for centre in wavelength_grid(bands))
    header.write_text(
        f"ENVI\nsamples = {cols}\nlines = {rows}\nbands = {bands}\n"
        "data type = 4\ninterleave = bil\nbyte order = 0\n"
        f"wavelength units = Nanometers\nwavelength = {{{wavelengths}}}\n"
    )
    return header
