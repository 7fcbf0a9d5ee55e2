"""Starts and hypotheses that compete, by the evidence of short runs on a sample.

There are two kinds of scene. Where materials vary and each is somewhere nearly pure, endmembers
belong among the pixels. Where mixing is linear, the simplex's faces locate them, even if they are
never pure. The second explains any scene a little better, so it has to win by a margin.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hsi_models.inference.inputs import graph_inputs
from hsi_models.inference.known import Known, with_known_spectra
from hsi_models.inference.settings import ENDMEMBERS, SOLVER, Settings, load_settings
from hsi_models.inference.sides import COORDINATES, PIXELS, VARIABILITY, beyond, with_spectral_side
from hsi_models.inference.starts import View, distinct
from turbograph import Config, Engine, MessageError
from turbograph.configuration.rewiring import without
from turbograph.foundation.parameters import Array

_PIXELS = 1500
_ROUNDS = ((1, 3.0), (4, 0.6), (8, 0.15), (12, 0.0))
"""Iterations so far, and the nats for each pixel by which an entrant may trail and yet go on."""
_FACES_PATIENCE = 1.7
"""With the faces free there is more to learn, so those margins are this many times wider."""
_LATE_GAIN = 3.0
"""The most that the faces are expected to gain after their first iteration."""
_FLAT = {
    "type": "IndependentGaussian",
    "parameters": {"variance": 1e6},
    "hold": ["mean", "variance"],
}


@dataclass(eq=False)
class Entrant:
    engine: Engine
    start: Array
    faces: bool
    view: View
    priors: set[str] = field(default_factory=set)
    """The subgraphs that say what the endmembers are like."""
    fit: float = -np.inf
    """The log-evidence of a pixel given the endmembers, on average."""
    residual: float = 1.0

    @property
    def endmembers(self) -> Array:
        return np.asarray(self.engine.sent[ENDMEMBERS].mean)

    def advance(self, iterations: int) -> None:
        """Run up to that iteration. An entrant that fails numerically stays where it was."""
        engine = self.engine
        if engine.converged or engine.iteration >= iterations:
            return
        try:
            while engine.iteration < iterations and not engine.converged:
                engine.step()
        except MessageError:
            if not engine.history:
                raise
            engine.converged = True
        prior = sum(
            engine.graph[name].log_partition(engine.incoming(name)) or 0.0 for name in self.priors
        )
        self.fit = (engine.log_evidence() - prior) / engine.graph[SOLVER].sizes["column"]
        self.residual = self.view.residual(self.endmembers)


@dataclass(frozen=True, eq=False)
class Contest:
    settings: Settings
    known: Known
    seed: int

    @cached_property
    def config(self) -> Config:
        """The default's graph, with the user's settings for its subgraphs and no spectral prior.

        A user's own plugins stay out: they may be slow, or have no log-partition.
        """
        data = with_spectral_side(load_settings("default").graph, "flat", _FLAT, PIXELS)
        own = self.settings.graph.to_dict()["subgraphs"]
        for name, entry in data["subgraphs"].items():
            if _kinds(own.get(name)) == _kinds(entry):
                data["subgraphs"][name] = own[name]
        for port in (COORDINATES, VARIABILITY):
            if not beyond(self.settings.graph, port) or (port == VARIABILITY and not self.known):
                data = without(data, beyond(Config.from_dict(data), port))
        config = Config.from_dict(data)
        return with_known_spectra(config) if self.known else config

    def winner(self, whole: View) -> Entrant:
        view, beside = whole.sample(_PIXELS), whole.beside_library()
        if whole.variability == 0.0:
            starts = [*beside, *whole.among_pixels(2)[:2]]
            return self._race(view, _with_enclosing(view, starts), faces=True)
        pure = self._race(view, [*beside, *whole.among_pixels()], faces=False)
        price = self.settings.application.price_of_faces * np.log1p(whole.variability) * view.n
        starts = _with_enclosing(view, [pure.endmembers])
        faces = self._race(view, starts, faces=True, hope=pure.fit + price - _LATE_GAIN)
        return faces if faces.fit > pure.fit + price else pure

    def _race(
        self, view: View, starts: list[Array], *, faces: bool, hope: float = -np.inf
    ) -> Entrant:
        """The best entrant. The race is given up if that stays below `hope`."""
        weight = 0.0 if faces else self.settings.application.residual_weight

        def merit(entrant: Entrant) -> float:
            return float(entrant.fit - weight * np.log(entrant.residual + 1e-12))

        if self.known:
            starts = distinct([self.known.place(start, view.pixels.units) for start in starts], 0.0)
        entrants = [self._enter(view, start, faces) for start in starts]
        for iterations, margin in _ROUNDS:
            for entrant in entrants:
                entrant.advance(iterations)
            best, *rest = sorted(entrants, key=merit, reverse=True)
            least = merit(best) - margin * (_FACES_PATIENCE if faces else 1.0)
            entrants = [best, *(entrant for entrant in rest if merit(entrant) > least)]
            if best.fit < hope or (len(entrants) == 1 and iterations > 1 and not faces):
                break
        return entrants[0]

    def _enter(self, view: View, start: Array, faces: bool) -> Entrant:
        pixels = view.pixels
        extra = self.known.inputs(view.n, pixels.units) if self.known else {}
        inputs = graph_inputs(
            self.config, pixels, start, self.seed, **view.inputs(start, faces=faces)
        )
        priors = beyond(self.config, COORDINATES) | {"flat"}
        return Entrant(self.config.build(**inputs, **extra), start, faces, view, priors)


def _with_enclosing(view: View, starts: list[Array]) -> list[Array]:
    extremes = view.at_extremes()
    noise = np.sqrt(np.mean(view.seen.noise_variance))
    starts = [*starts, extremes, view.enclosing(starts[0]), view.enclosing(extremes)]
    return distinct(starts, 0.3 * noise) if view.variability == 0.0 else distinct(starts)


def _kinds(entry: Any) -> list[Any]:
    """The plugins that a subgraph's table names, its priors among them."""
    if not isinstance(entry, dict):
        return []
    inner = (kind for value in entry.values() for kind in _kinds(value))
    return [*([entry["type"]] if "type" in entry else []), *inner]
