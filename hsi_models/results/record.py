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
    """The fields of a `Result`, whose docstring describes them."""

    endmembers: Map
    endmember_std: Map
    abundances: Map
    abundance_std: Map
    presence: Map
    brightness: Map
    misfit: Map
    residual: Map | None = None
    noise_std: Map
    converged: bool
    names: tuple[str, ...]
    wavelengths: Map | None = None
    axis: SpectralAxis | None = None
    samples: Samples | None = None
    crs: str | None = None
    transform: tuple[float, ...] | None = None
    gcps: tuple[tuple[float, ...], ...] = ()
    rpcs: dict[str, Any] | None = None
    caveats: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    history: tuple[dict[str, float], ...] = ()
    order_scores: dict[int, float] = field(default_factory=dict)
    order_endmembers: dict[int, Map] = field(default_factory=dict)
    config: dict[str, Any] = field(default_factory=dict)
    seed: int = 0
    options: dict[str, Any] = field(default_factory=dict)
    source: dict[str, Any] | None = None
    model: dict[str, Any] = field(default_factory=dict)
    calibration: Calibration | None = None
    identities: tuple[Identity | None, ...] = ()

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
        """Give a map's values for each of ``samples.names``, in the order of the table.

        Parameters
        ----------
        field : str
            The name of a map, such as ``"abundance_std"``.

        Returns
        -------
        ndarray, shape (samples, materials) or (samples,)
        """
        if self.samples is None:
            raise InputError("the scene was not a text table, so the result has no samples")
        pixels = np.reshape(self.samples.pixels, (-1, 2)).astype(int).T[: len(self.pixel_shape)]
        values: Map = np.asarray(getattr(self, field)[0 : self.pixel_shape[0]])[tuple(pixels)]
        return values

    @property
    def purity(self) -> Map:
        """(materials,): each one's largest abundance in any pixel that is not background."""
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
            values = np.fmax(block.reshape(-1, count).T, -np.inf, order="C")  # NaN is passed over.
            values[:, np.ravel(self.brightness[top : top + len(block)]) == 0] = -np.inf
            highest = values.argmax(axis=1)
            peaks = values[np.arange(count), highest]
            places, best = (
                np.where(peaks > best, top * cols + highest, places),
                np.maximum(peaks, best),
            )
        indices = np.transpose(np.unravel_index(places, self.pixel_shape))
        return np.where(np.isfinite(best), best, np.nan), tuple(map(tuple, indices.tolist()))
