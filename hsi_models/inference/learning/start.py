"""What the run that learns begins from, by the method that the config names."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hsi_models.baselines import fsnmf, vca
from hsi_models.inference.inputs import graph_inputs
from hsi_models.inference.known import Known
from hsi_models.inference.pixels import Pixels
from hsi_models.inference.settings import SOLVER, Settings
from hsi_models.inference.starts.projected import Subspace
from hsi_models.inference.starts.proposals import (
    anchoring_of,
    endmembers_of,
    search_inputs,
    start_inputs,
)
from turbograph import Config, Parameters, Step, run_search
from turbograph.configuration.searching import Found


@dataclass(frozen=True, eq=False)
class Start:
    inputs: dict[str, Any]
    pixels: Pixels
    """Those to learn from."""
    variability: float = 0.0
    """Its variance along the mixing directions, over that of the noise."""
    found: Found | None = None
    """The search, if there was one."""
    parameters: dict[str, Parameters] = field(default_factory=dict)
    """What its winner's priors learned."""


def choose_start(
    settings: Settings,
    graph: Config,
    pixels: Pixels,
    n: int,
    known: Known,
    seed: int,
    callbacks: Sequence[Callable[[Step], object]],
    *,
    free: bool,
) -> Start:
    """`graph` is the config of the phases that learn. `free` says that `n` was not the user's."""
    rules, zero, found = settings.application, pixels.units.zero, None
    if rules.start in ("fsnmf", "vca"):
        # Both look for the edges of a cone, whose apex is the scene's own zero.
        spectra = pixels.complete - zero if zero else pixels.complete
        first = (vca(spectra, n, seed=seed) if rules.start == "vca" else fsnmf(spectra, n)) + zero
    if settings.has_frame or rules.start in ("clusters", "search"):
        projected = Subspace.of(settings, pixels, n, free=free).project(n, known)
        anchoring = anchoring_of(projected)
    if rules.start == "clusters":
        first = projected.extremes if projected.planar else projected.among_clusters(1)[0]
    elif rules.start == "search":
        found = run_search(graph, search_inputs(projected, seed), callbacks, orders=())
        first, anchoring = endmembers_of(found.best), found.best.inputs["anchoring"]
    first = known.place(first, pixels.units)
    learned = _priors_of(found) if found and rules.warm_start and graph.schedule.learn else {}
    if not settings.has_frame:
        return Start(graph_inputs(pixels, first, seed, known), pixels, 0.0, found, learned)
    if found and anchoring and "grid" not in graph.input_names():
        projected = projected.sample(rules.anchored_pixels)
    projected = projected.without_background(first)
    inputs = start_inputs(projected, first, seed, anchoring)
    return Start(inputs, projected.pixels, projected.variability, found, learned)


def _priors_of(found: Found) -> dict[str, Parameters]:
    """Of all but the solver, and those with a value for each pixel of the search's sample."""
    subgraphs = found.best.engine.graph.subgraphs
    count = subgraphs[SOLVER].sizes["column"]
    return {
        name: one.parameters
        for name, one in subgraphs.items()
        if name != SOLVER
        and not any(isinstance(x, np.ndarray) and count in x.shape for _, x in one.parameters)
    }
