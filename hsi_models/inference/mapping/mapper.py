"""Map pixels with a model that is already learned: the config's last phase, on any pixels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from hsi_models.errors import InputError
from hsi_models.inference.inputs import graph_inputs
from hsi_models.inference.mapping.beliefs import Maps, read_maps
from hsi_models.inference.model import Model
from hsi_models.inference.pixels import Pixels
from hsi_models.inference.settings import COORDINATES, PIXELS, SOLVER, VARIABILITY, Application
from hsi_models.legacy.configs import for_mapping
from hsi_models.scenes.cube import Floats
from hsi_models.scenes.screening import Flags
from hsi_models.transforms import transform_of
from turbograph import Config, Engine, Step
from turbograph.compilation.compiled import single_threaded_blas
from turbograph.configuration.rewiring import without
from turbograph.core.phases import behind

Callbacks = Sequence[Callable[[Step], object]]


@dataclass(frozen=True, eq=False)
class Mapper:
    model: Model
    graph: Config
    """One phase that freezes the endmembers, with the model's parameters."""

    @classmethod
    def of(cls, model: Model, config: Config) -> Self:
        config = for_mapping(config, model.subgraphs[SOLVER])
        mapper = cls.of_phase(model, config, list(config.schedule.stages)[-1])
        if mapper is None:
            raise InputError("the config's last phase must map, but it is empty; give it steps")
        return mapper

    @classmethod
    def of_phase(cls, model: Model, config: Config, name: str) -> Self | None:
        """None if the subgraphs that stood aside leave the phase nothing to do."""
        wiring = config.wiring()
        aside = behind(wiring, [PIXELS, VARIABILITY]) - model.subgraphs.keys()
        # A prior on the endmembers' coordinates has no say once those are frozen.
        data = without(config.to_dict(), aside | behind(wiring, [COORDINATES]))
        data.pop("search", None)
        for key, entry in data["subgraphs"].items():
            entry["parameters"] = model.subgraphs.get(key, entry["parameters"])
        phase = data["schedule"]["phases"][name]
        # A prior on the pixels speaks once. One on the abundances answers back for longer.
        looping = data["subgraphs"].keys() - behind(wiring, [PIXELS])
        if "iterations" in phase and any("grid" in config.inputs_of(key) for key in looping):
            least = Application.model_validate(config.application).spatial_iterations
            phase["iterations"] = max(phase["iterations"], least)
        config = Config.from_dict(data)
        return cls(model, config.during(name)) if name in config.schedule.stages else None

    @cached_property
    def is_spatial(self) -> bool:
        """Whether any subgraph is told the grid. If none is, no pixel depends on its neighbours."""
        return "grid" in self.graph.input_names()

    def map_block(
        self, values: Floats, valid: Flags, *, has_grid: bool, wanted: Flags | None = None
    ) -> Maps:
        """Map the valid pixels of a block from `Screening.clean`, or those of them `wanted`."""
        positions, units = self.model.positions, self.model.units
        maps = self.map(Pixels.of(values, valid, positions, has_grid=has_grid, units=units))
        return maps if wanted is None else Maps(*(rows[wanted[valid]] for rows in maps))

    def engine(self, pixels: Pixels) -> Engine:
        inputs = graph_inputs(pixels, self.model.endmembers)
        transform = transform_of(self.graph.application)
        return self.graph.build(**inputs, transform=transform, learning=False)

    def run(self, pixels: Pixels, callbacks: Callbacks = ()) -> Engine:
        engine = self.engine(pixels)
        try:
            engine.run(callbacks)
        except ValueError as error:
            if "broadcast" not in str(error):
                raise
            raise InputError(
                f"a learned parameter does not suit these pixels ({error}); "
                "have each subgraph learn values for each material, not for each pixel"
            ) from error
        return engine

    def map(self, pixels: Pixels, callbacks: Callbacks = ()) -> Maps:
        with single_threaded_blas:
            return read_maps(self.run(pixels, callbacks), pixels, self.model)
