"""What unmixing found, as plain data. The public `Result` adds what can be done with it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError
from hsi_models.results.blocks import grid_shape, row_blocks
from hsi_models.results.findings import Calibration, Identity
from hsi_models.scenes.axis import SpectralAxis
from hsi_models.scenes.samples import Samples

Map = NDArray[np.floating[Any]]

# The fields that hold a value for each pixel: first those with a layer for each material.
MATERIAL_MAPS = ("abundances", "abundance_std", "presence")
MAPS = (*MATERIAL_MAPS, "brightness", "misfit", "residual")
NEARLY_PURE = 0.9


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """The fields of a `Result`."""

    endmembers: Map
    """(materials, bands)."""
    endmember_std: Map
    """(materials, bands): the standard deviation of each estimate."""
    abundances: Map
    """(*pixels, materials): fractions that sum to one."""
    abundance_std: Map
    """(*pixels, materials): the standard deviation of each estimate."""
    presence: Map
    """(*pixels, materials): the probability that the material is there at all."""
    brightness: Map
    """(*pixels,): a pixel is modelled as brightness * abundances @ endmembers."""
    misfit: Map
    """(*pixels,): the RMS residual in units of what the model expects; about 1 where it fits."""
    residual: Map | None = None
    """(*pixels,): the part of the pixel's length that its fit leaves out, beyond the noise. It is
    None in a result from before release 0.3.0."""
    noise_std: Map
    """(bands,)."""
    converged: bool
    names: tuple[str, ...]
    """One for each material."""
    wavelengths: Map | None = None
    """(bands,), in nanometres."""
    axis: SpectralAxis | None = None
    """The bands' positions, if they were measured in another unit than a wavelength's."""
    samples: Samples | None = None
    """The names and places of the spectra, if the scene was a text table."""
    crs: str | None = None
    """The scene's coordinate reference system, as WKT."""
    transform: tuple[float, ...] | None = None
    """The six affine coefficients (a, b, c, d, e, f), in rasterio's order."""
    gcps: tuple[tuple[float, ...], ...] = ()
    """Ground control points (row, col, x, y, z) in `crs`, for a scene that has no transform."""
    rpcs: dict[str, Any] | None = None
    """Rational polynomial coefficients, as the arguments of `rasterio.rpc.RPC`."""
    caveats: tuple[str, ...] = ()
    """A sentence for each reason not to believe the result, with what to try."""
    warnings: tuple[str, ...] = ()
    """What else a user should know, such as what was guessed in reading the scene."""
    notes: tuple[str, ...] = ()
    """How the config ran: which built-in subgraphs stood aside, and why."""
    history: tuple[dict[str, float], ...] = ()
    """For each turbo iteration: `iteration`, `change`, and what the subgraphs report."""
    order_scores: dict[int, float] = field(default_factory=dict)
    """The score of each number of materials tried, higher being better. Empty if it was given."""
    order_endmembers: dict[int, Map] = field(default_factory=dict)
    """The rougher spectra that were found for up to two materials more and fewer, by number."""
    config: dict[str, Any] = field(default_factory=dict)
    """The resolved config, as plain JSON data."""
    seed: int = 0
    options: dict[str, Any] = field(default_factory=dict)
    """The other arguments of `unmix`, as plain JSON data."""
    source: dict[str, Any] | None = None
    """The arguments of `read_scene` that open the scene again, if it came from a file."""
    model: dict[str, Any] = field(default_factory=dict)
    """Every learned parameter, as plain JSON data: all that mapping another scene needs."""
    calibration: Calibration | None = None
    """What turned the abundances into mass fractions, if anything did."""
    identities: tuple[Identity | None, ...] = ()
    """With `candidates`, which of them each material is. None for one that was known."""

    @property
    def amounts(self) -> Map:
        """The abundances times the brightness, in the same shape. They need not sum to one."""
        return np.asarray(self.abundances * self.brightness[..., None])

    @property
    def background(self) -> NDArray[np.bool_]:
        """A mask of the pixels that are too dark to be any mixture. Their brightness is 0."""
        return np.asarray(self.brightness == 0.0)

    @property
    def maps(self) -> dict[str, Map]:
        """Every field that has a value for each pixel, by name."""
        return {name: values for name in MAPS if (values := getattr(self, name)) is not None}

    @property
    def has_amounts(self) -> bool:
        """Whether the config makes the amounts the answer, as `concentrations` does."""
        return bool(self.config.get("application", {}).get("amounts"))

    @property
    def pixel_shape(self) -> tuple[int, ...]:
        """(rows, cols), or (pixels,) for a scene with no grid."""
        return tuple(self.abundances.shape[:-1])

    @property
    def has_samples(self) -> bool:
        """Whether the scene was a list of named samples, which have no map."""
        return self.samples is not None and len(self.pixel_shape) == 1

    def by_sample(self, field: str = "abundances") -> Map:
        """Return a map's values for each of `samples.names`, in the order of the table."""
        if self.samples is None:
            raise InputError("the scene was not a text table, so the result has no samples")
        pixels = np.reshape(self.samples.pixels, (-1, 2)).astype(int).T[: len(self.pixel_shape)]
        values: Map = np.asarray(getattr(self, field)[0 : self.pixel_shape[0]])[tuple(pixels)]
        return values

    @property
    def purity(self) -> Map:
        """(materials,): each one's largest abundance in any pixel."""
        return self._purest[0]

    @property
    def purest_pixel(self) -> tuple[tuple[int, ...], ...]:
        """For each material, where that is: an index into the maps."""
        return self._purest[1]

    @property
    def extrapolated(self) -> tuple[bool, ...]:
        """For each material: whether no pixel is nearly pure in it."""
        return tuple(not purity >= NEARLY_PURE for purity in self.purity)

    @cached_property
    def _purest(self) -> tuple[Map, tuple[tuple[int, ...], ...]]:
        count, cols = self.abundances.shape[-1], grid_shape(self.pixel_shape)[1]
        best, places = np.full(count, -np.inf), np.zeros(count, np.intp)
        for top, block in row_blocks(self.abundances, cols):
            values = np.nan_to_num(block.reshape(-1, count), nan=-np.inf)
            highest = values.argmax(axis=0)
            peaks = values[highest, np.arange(count)]
            places, best = (
                np.where(peaks > best, top * cols + highest, places),
                np.maximum(peaks, best),
            )
        indices = np.transpose(np.unravel_index(places, self.pixel_shape))
        return np.where(np.isfinite(best), best, np.nan), tuple(map(tuple, indices.tolist()))
