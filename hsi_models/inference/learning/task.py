"""Run a config's search and phases on some pixels, for a given number of materials."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hsi_models.baselines import fcls
from hsi_models.inference.candidates import SUBGRAPH, Candidates, with_candidates
from hsi_models.inference.known import Known, known_bias, with_known_spectra
from hsi_models.inference.learning.fallback import run_phase
from hsi_models.inference.learning.spatial import learn_frozen
from hsi_models.inference.learning.start import Start, choose_start
from hsi_models.inference.mapping.beliefs import Maps, belief, fractions
from hsi_models.inference.mapping.mapper import Callbacks, Mapper
from hsi_models.inference.model import Model, stored
from hsi_models.inference.pixels import Pixels
from hsi_models.inference.settings import ABUNDANCES, ENDMEMBERS, Settings
from hsi_models.inference.starts.background import darkest_mixture, is_empty
from hsi_models.inference.uncertainty.error_bars import allowances, endmember_variance
from hsi_models.inference.uncertainty.rivals import Rival, find_rivals, rival_variance
from hsi_models.progress import Progress, unwatched
from hsi_models.results.findings import Identity
from turbograph import Config, Engine, Step
from turbograph.compilation.compiled import single_threaded_blas
from turbograph.foundation.parameters import Array

_STALLED = (
    "every one of its first steps of learning lowered the evidence and was refused, so the "
    "spectra are little more than their start; check the priors' log_partition, or set "
    "schedule.monotone = false"
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Of the phases that learn the endmembers."""

    engine: Engine
    history: tuple[dict[str, float], ...]
    """Of those that run until they converge."""
    failure: str | None
    """What went wrong, if the run had to go back to an earlier iteration."""
    endmember_variance: Array


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    maps: Maps
    """Of the pixels that it was given."""
    start: Start
    converged: bool
    history: tuple[dict[str, float], ...]
    abundance_evidence: float
    """How well the abundances' prior explains the solver's messages: the sum of log Z."""
    failure: str | None
    aside: dict[str, str]
    """The subgraphs that took no part, each with the reason."""
    rivals: list[Rival]
    dark_share: float
    """Of the pixels: those that are background, though they are not empty."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """All that is needed to learn from pixels, but the pixels and the number of materials."""

    settings: Settings
    seed: int
    known: Known
    """On the usable bands."""
    bands: tuple[int, ...]
    scene_bands: int
    candidates: Candidates | None = None
    progress: Progress = unwatched
    callbacks: Callbacks = ()

    @cached_property
    def graph(self) -> Config:
        """The config of the phases that learn the endmembers."""
        graph = self.settings.graph.during(*self.settings.learning_phases)
        if self.candidates:
            graph = with_candidates(graph, self.settings.application.candidates)
        return with_known_spectra(graph) if self.known else graph

    @cached_property
    def search_graph(self) -> Config:
        return self.graph.during(self.settings.learning_phases[0])

    def fit(self, pixels: Pixels, n: int, *, free: bool = False) -> Fit:
        """`free` says that `n` was chosen from these pixels, and not by the user."""
        settings, stage = self.settings, f"learning {n} materials"
        self.progress(stage, 0, 0)
        with single_threaded_blas:
            start = choose_start(
                settings,
                self.search_graph,
                pixels,
                n,
                self.known,
                self.seed,
                self.callbacks,
                free=free,
            )
            outcome = self._learn(start, stage)
            rivals = find_rivals(start.found, 5.0 * settings.application.error_bars.rival_scale)
            model, aside = learn_frozen(
                self._model(start, outcome, rivals),
                settings,
                pixels,
                start.variability,
                self.callbacks,
            )
            maps = Mapper.of(model, settings.graph).map(pixels, self.callbacks)
        engine, failure = outcome.engine, outcome.failure
        for name, subgraph in engine.graph.subgraphs.items():
            if reason := getattr(subgraph, "aside", None):
                aside[name] = reason
        evidence = -np.inf if failure else float(belief(engine, ABUNDANCES).log_evidence.sum())
        failure = failure or (_STALLED if engine.stalled else None)
        converged = engine.converged and not failure
        dark = pixels.complete[maps.brightness == 0.0]
        empty = not len(dark) or is_empty(dark, settings.application.background)
        remarks = failure, aside, rivals, 0.0 if empty else len(dark) / len(pixels.spectra)
        return Fit(model, maps, start, converged, outcome.history, evidence, *remarks)

    def _learn(self, start: Start, stage: str) -> Outcome:
        engine = self.graph.build(
            **start.inputs, candidates=self.candidates and self.candidates.spectra
        )
        engine.copy = start.found.best.name if start.found else ""
        for name, parameters in start.parameters.items():
            if name in engine.graph.subgraphs:
                engine.graph[name].parameters = parameters

        def report(step: Step) -> None:
            self.progress(stage, step.iteration, self.graph.schedule.max_iterations)

        history: list[dict[str, float]] = []
        failure, variance = None, np.zeros(())
        for number, phase in enumerate(self.graph.schedule.stages.values()):
            if number:
                engine.next_phase()
            if failure and phase.learn is not False:
                continue
            begun = engine.iteration
            failure = run_phase(engine, [report, *self.callbacks]) or failure
            if phase.iterations is None or not number:
                history += engine.history[begun:]
                variance = engine.belief(ENDMEMBERS).variance
        return Outcome(engine, tuple(history), failure, variance)

    def _identities(self, engine: Engine) -> tuple[Identity | None, ...]:
        found = engine.graph[SUBGRAPH].parameters if self.candidates else None
        if self.candidates is None or found is None or found.probabilities is None:
            return ()
        rows = map(self.candidates.identity, found.probabilities, found.angles)
        return tuple(None if k < len(self.known) else one for k, one in enumerate(rows))

    def _model(self, start: Start, outcome: Outcome, rivals: list[Rival]) -> Model:
        engine, pixels, known = outcome.engine, start.pixels, self.known
        endmembers = engine.belief(ENDMEMBERS).mean
        if outcome.failure:
            abundances = fcls(pixels.complete, endmembers).T
            estimates = abundances, np.zeros_like(abundances), np.ones(1)
        else:
            estimates = fractions(engine)[:3]
        anchoring, rules = start.inputs.get("anchoring", 0.0), self.settings.application.error_bars
        # Where every spectrum is known, so are the facets that they span.
        allowed = allowances(
            *estimates, anchoring, rules, facets_known=len(known) == len(endmembers)
        )
        variance = endmember_variance(endmembers, allowed["face_std"])
        if known:
            variance[: len(known)] = known.mean_variance(pixels.units)
        dimmest = self.settings.application.background.brightness * self.settings.has_frame
        return Model(
            scene_bands=self.scene_bands,
            bands=self.bands,
            positions=pixels.positions,
            offset=pixels.units.offset,
            scale=pixels.units.scale,
            endmembers=endmembers,
            endmember_variance=outcome.endmember_variance + variance,
            subgraphs={
                name: stored(subgraph.parameters)
                for name, subgraph in engine.graph.subgraphs.items()
                if name in self.settings.graph.subgraphs
            },
            identities=self._identities(engine),
            bias_std=known_bias(engine, len(endmembers)),
            rival_variance=rival_variance(rivals, rules.rival_scale),
            background=dimmest * darkest_mixture(endmembers) / np.sqrt(len(self.bands)),
            **allowed,
        )
