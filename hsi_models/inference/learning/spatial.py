"""The phases that learn with the endmembers frozen, on bands of whole rows of the scene."""

from typing import Any

import numpy as np

from hsi_models.inference.mapping.mapper import Callbacks, Mapper
from hsi_models.inference.model import Model, stored
from hsi_models.inference.pixels import Pixels
from hsi_models.inference.settings import PIXELS, Settings
from turbograph.core.phases import behind
from turbograph.subgraphs import GaussianMRF

_ROWS = 16


def learn_frozen(
    model: Model, settings: Settings, pixels: Pixels, variability: float, callbacks: Callbacks
) -> tuple[Model, dict[str, str]]:
    """The model after those phases, and why any subgraph that first joins in them was left out.

    `variability` is its variance along the mixing directions, over that of the noise. A GaussianMRF
    at the port `pixels` removes only noise, so it stands aside where that would make no difference.
    """
    graph, rules = settings.graph, settings.application
    *phases, _ = list(graph.schedule.stages)[len(settings.learning_phases) :]
    joining = {
        name: entry.parameters
        for name, entry in graph.subgraphs.items()
        if name not in model.subgraphs
    }
    fields = [name for name in behind(graph.wiring(), [PIXELS]) if name in joining]
    smoother = fields[0] if [graph.plugin(name) for name in fields] == [GaussianMRF] else None
    aside: dict[str, str] = {}
    if smoother and pixels.grid.ndim < 2:
        aside[smoother] = "the pixels are not on a grid"
    elif smoother and 1.0 / (1.0 + variability) < rules.least_smoothing:
        aside[smoother] = "the materials vary far more than the noise that it could remove"
    model = model.replace(subgraphs=_except(model.subgraphs | joining, aside))
    for phase in phases if graph.schedule.learn else ():
        if mapper := Mapper.of_phase(model, graph, phase):
            engine = mapper.run(_bands_of(pixels, rules.spatial_pixels), callbacks)
            parts = engine.graph.subgraphs.items()
            only = graph.schedule.phases[phase].learned_of
            learned = {name: stored(one.parameters) for name, one in parts if only(name) != set()}
            if smoother in learned:
                removed = np.mean(1.0 / (1.0 + engine.received[PIXELS].variance), axis=1).max()
                if removed / (1.0 + variability) < rules.least_smoothing:
                    aside[smoother] = "neighbouring pixels are too unlike for it to remove noise"
            model = model.replace(subgraphs=_except(model.subgraphs | learned, aside))
    return model, aside


def _except(parameters: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
    return {name: values for name, values in parameters.items() if name not in names}


def _bands_of(pixels: Pixels, count: int) -> Pixels:
    """Evenly spaced bands of rows, so that most pixels keep their neighbours."""
    rows = np.nonzero(pixels.grid)[0] // _ROWS
    stride = -(-len(rows) // count)
    return pixels.take(np.flatnonzero(np.unique(rows, return_inverse=True)[1] % stride == 0))
