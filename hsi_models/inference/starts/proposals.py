"""The inputs of a config's search: the starts that it can name, and what its variants may ask."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from hsi_models.geometry.angles import alike
from hsi_models.inference.inputs import graph_inputs
from hsi_models.inference.settings import ENDMEMBERS
from hsi_models.inference.starts.projected import ProjectedPixels
from turbograph.core.search import Copy, Standing
from turbograph.foundation.parameters import Array

_SAME_START = 0.01
"""Of an endmember's length."""


def search_inputs(whole: ProjectedPixels, seed: int, *, sampled: bool = False) -> dict[str, Any]:
    """Starts are sought among all the pixels, and the copies run on a sample of them."""
    sample = whole if sampled else whole.sample(whole.settings.application.search_pixels)
    tolerance = _SAME_START if whole.variability else whole.resolution

    def start(propose: Callable[[Standing], Iterable[Array]]) -> Any:
        def copies(standing: Standing) -> Iterator[dict[str, Any]]:
            for endmembers in propose(standing):
                endmembers = whole.known.place(endmembers, whole.pixels.units)
                earlier = (copy.inputs["left_start"] for copy in standing.entered)
                if not any(alike(endmembers, other, tolerance) for other in earlier):
                    yield start_inputs(sample, endmembers, seed, standing.inputs["anchoring"])

        return copies

    def enclosing(standing: Standing) -> Iterator[Array]:
        first = [copy.inputs["left_start"] for copy in standing.entered[:1]]
        return map(sample.enclosing, [*first, sample.extremes])

    def leader(standing: Standing) -> list[Array]:
        return [endmembers_of(standing.leader)] if standing.leader else []

    def black(standing: Standing) -> Iterator[Array]:
        for copy in standing.entered[:1]:
            yield from whole.with_black(copy.inputs["left_start"])

    return {
        "pixels": sample,
        "seed": seed,
        "variable": whole.variability > 0.0,
        "linear": whole.variability == 0.0,
        "anchoring": anchoring_of(whole),
        "beside_known": start(lambda _: whole.beside_known()),
        "clusters": start(lambda _: whole.among_clusters()),
        "best_clusters": start(lambda _: whole.among_clusters(2)[:2]),
        "first_clusters": start(lambda _: whole.among_clusters(1)[:1]),
        "grown": start(lambda now: [whole.grown(endmembers_of(now.lower))] if now.lower else []),
        "black": start(black),
        "extremes": start(lambda _: [sample.extremes]),
        "edges": start(lambda _: [sample.edges]),
        "enclosing": start(enclosing),
        "leader": start(leader),
        "enclosing_leader": start(lambda standing: map(sample.enclosing, leader(standing))),
    }


def start_inputs(
    projected: ProjectedPixels, endmembers: Array, seed: int, anchoring: float
) -> dict[str, Any]:
    more = projected.inputs(endmembers, anchoring) if projected.settings.has_frame else {}
    return graph_inputs(projected.pixels, endmembers, seed, projected.known, **more)


def anchoring_of(projected: ProjectedPixels) -> float:
    """The share of a pixel's scatter that is variability, and not noise."""
    return projected.variability / (1.0 + projected.variability)


def endmembers_of(copy: Copy) -> Array:
    return np.asarray(copy.engine.sent[ENDMEMBERS].mean)
