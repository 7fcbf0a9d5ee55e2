"""Map pixels with a model that is already learned: the same graph, with its spectra held."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from hsi_models.errors import InputError
from hsi_models.inference.beliefs import Maps, read_maps
from hsi_models.inference.inputs import graph_inputs
from hsi_models.inference.model import Model
from hsi_models.inference.pixels import Pixels
from hsi_models.inference.settings import ABUNDANCES
from hsi_models.inference.sides import (
    COORDINATES,
    PIXELS,
    VARIABILITY,
    beyond,
    lacking,
    with_spectral_side,
)
from hsi_models.scenes.cube import Floats
from hsi_models.scenes.screening import Flags
from turbograph import Config, Engine
from turbograph.compilation.compiled import single_threaded_blas

_HELD = "held spectra"
_ITERATIONS, _SPATIAL_ITERATIONS = 6, 10
"""Fixed, so that a pixel's map does not depend on which others are mapped with it."""


def _step(engine: Engine) -> None:
    try:
        engine.step()
    except ValueError as error:
        if "broadcast" not in str(error):
            raise
        raise InputError(
            f"a learned parameter does not suit these pixels ({error}); "
            "have each subgraph learn values for each material, not for each pixel"
        ) from error


@dataclass(frozen=True, eq=False)
class Mapper:
    model: Model
    graph: Config

    @classmethod
    def of(cls, model: Model, config: Config) -> Self:
        """Put HeldSpectra in the place of the spectral side, and turn learning off."""
        held = {"type": "hsi_models.subgraphs:HeldSpectra"}
        config = lacking(config, beyond(config, PIXELS, VARIABILITY) - model.subgraphs.keys())
        data = with_spectral_side(config, _HELD, held, COORDINATES)
        for name, entry in data["subgraphs"].items():
            entry["parameters"] = model.subgraphs.get(name, entry.get("parameters", {}))
        data["schedule"] |= {
            "learn": False,
            "monotone": False,
            "evidence": False,
            "watch": [ABUNDANCES],
        }
        return cls(model, Config.from_dict(data))

    @cached_property
    def is_spatial(self) -> bool:
        """Whether any subgraph is told the grid. If none is, no pixel depends on its neighbours."""
        return "grid" in self.graph.input_names()

    def map_block(self, values: Floats, valid: Flags, *, has_grid: bool) -> Maps:
        """Map the valid pixels of a block that `Screening.clean` gave."""
        positions, units = self.model.positions, self.model.units
        return self.map(Pixels.of(values, valid, positions, has_grid=has_grid, units=units))

    def engine(self, pixels: Pixels) -> Engine:
        inputs = graph_inputs(self.graph, pixels, self.model.endmembers, seed=0)
        return self.graph.build(**inputs, learning=False)

    def map(self, pixels: Pixels) -> Maps:
        with single_threaded_blas:
            engine = self.engine(pixels)
            for _ in range(self._iterations):
                _step(engine)
            return read_maps(engine, pixels, self.model)

    @cached_property
    def _iterations(self) -> int:
        """A prior on the pixels speaks once. One on the abundances answers back for longer."""
        loops = "grid" in lacking(self.graph, beyond(self.graph, PIXELS)).input_names()
        return _SPATIAL_ITERATIONS if loops else _ITERATIONS
