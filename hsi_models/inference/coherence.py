"""The priors at the solver's port `pixels`, which join the graph once the endmembers are learned.

They describe the same abundances as the sparse prior, so their product has no normaliser by which
learning could be judged. They hear nothing that the endmembers change, and so lose little by it.
"""

import numpy as np

from hsi_models.inference.mapper import Mapper
from hsi_models.inference.model import Model
from hsi_models.inference.pixels import Pixels
from hsi_models.inference.sides import PIXELS, beyond
from turbograph import Config

_LEARNED_FROM = 8192
_ROWS = 16
_ROUNDS = 8
_LEAST_USE = 0.05
"""Of the variance along the axis that gains most. A prior that removes less is left out."""


def with_coherence(model: Model, config: Config, pixels: Pixels, variability: float) -> Model:
    """The model with those priors' parameters, unless they would make no difference.

    `variability` is its variance along the mixing directions, over that of the noise.
    """
    names = beyond(config, PIXELS)
    if not names or pixels.grid.ndim < 2 or 1.0 / (1.0 + variability) < _LEAST_USE:
        return model
    first = {name: config.subgraphs[name].parameters for name in names}
    engine = Mapper.of(model.replace(subgraphs=model.subgraphs | first), config).engine(
        _bands_of(pixels)
    )
    engine.step()
    for _ in range(_ROUNDS if config.schedule.learn else 0):
        for name in names:
            engine.graph[name].update(engine.graph[name].learn(engine.incoming(name)))
    engine.step()
    removed = np.mean(1.0 / (1.0 + engine.received[PIXELS].variance), axis=1).max()
    if removed / (1.0 + variability) < _LEAST_USE:
        return model
    learned = {
        name: engine.graph[name].parameters.model_dump(mode="json", exclude_none=True)
        for name in names
    }
    return model.replace(subgraphs=model.subgraphs | learned)


def _bands_of(pixels: Pixels) -> Pixels:
    """Evenly spaced bands of rows, so that most pixels keep their neighbours."""
    rows = np.nonzero(pixels.grid)[0] // _ROWS
    stride = -(-len(rows) // _LEARNED_FROM)
    return pixels.take(np.flatnonzero(np.unique(rows, return_inverse=True)[1] % stride == 0))
