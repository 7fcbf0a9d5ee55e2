"""Run a config's graph on some pixels, for a given number of materials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsi_models.baselines import fcls
from hsi_models.geometry.cones import nnls
from hsi_models.inference import uncertainty
from hsi_models.inference.beginning import begin, has_variable_mixing
from hsi_models.inference.beliefs import Maps, belief, fractions, read_maps
from hsi_models.inference.coherence import with_coherence
from hsi_models.inference.inputs import graph_inputs
from hsi_models.inference.known import Known, with_known_spectra
from hsi_models.inference.mapper import Mapper
from hsi_models.inference.model import Model
from hsi_models.inference.pixels import Pixels
from hsi_models.inference.running import run
from hsi_models.inference.settings import ABUNDANCES, SOLVER, Settings
from hsi_models.inference.sides import PIXELS, VARIABILITY, beyond, lacking
from hsi_models.progress import Progress, unwatched
from hsi_models.scenes.screening import Flags
from hsi_models.subgraphs import VariableMixing
from turbograph import Step
from turbograph.compilation.compiled import single_threaded_blas
from turbograph.foundation.parameters import Array


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    maps: Maps
    """Of the pixels that it was learned from."""
    converged: bool
    history: tuple[dict[str, float], ...]
    abundance_evidence: float
    """How well the abundances' prior explains the solver's messages: the sum of log Z."""
    mishap: str | None = None
    """What went wrong, if the run had to go back to an earlier iteration."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """All that is needed to learn from pixels, but the pixels and the number of materials."""

    settings: Settings
    seed: int
    known: Known
    """On the usable bands."""
    bands: tuple[int, ...]
    scene_bands: int
    progress: Progress = unwatched
    callbacks: Sequence[Callable[[Step], object]] = ()

    def fit(self, pixels: Pixels, n: int) -> Fit:
        with single_threaded_blas:
            return self._fit(pixels, n)

    def _fit(self, pixels: Pixels, n: int) -> Fit:
        whole = self.settings.graph
        unused = beyond(whole, PIXELS) if self.known else beyond(whole, PIXELS, VARIABILITY)
        settings = replace(self.settings, graph=lacking(whole, unused))
        stage, config, extra = f"learning {n} materials", settings.graph, {}
        self.progress(stage, 0, 0)
        first = begin(settings, pixels, n, self.known, self.seed)
        if self.known:
            config, extra = with_known_spectra(config), self.known.inputs(n, pixels.units)
        inputs = graph_inputs(config, first.pixels, first.endmembers, self.seed, **first.inputs)
        engine = config.build(**inputs, **extra)
        for name, so_far in first.parameters.items():
            engine.graph[name].parameters = so_far
        limit = config.schedule.max_iterations
        state, mishap = run(
            engine, [lambda step: self.progress(stage, step.iteration, limit), *self.callbacks]
        )

        mean, own_variance = state.endmembers.mean, state.endmembers.variance
        if mishap:
            mishap = (
                f"{mishap}, so it went back to its best state, that of iteration {state.iteration}"
            )
            abundances = fcls(first.pixels.complete, mean).T
            abundance_variance, brightness = np.zeros_like(abundances), np.ones(1)
        else:
            abundances, abundance_variance, brightness = fractions(engine)
        endmembers = _physical(mean, abundances, pixels, own_variance == 0.0)
        learned = np.arange(n) >= len(self.known)
        # Where every spectrum is known, so are the faces that they span.
        faces = uncertainty.face_std(abundances, abundance_variance) * learned.any()
        doubt = uncertainty.endmember_variance(endmembers, faces)
        doubt = learned[:, None] * doubt
        if self.known:
            doubt[: len(self.known)] = self.known.mean_variance(pixels.units)
        parameters, solver = dict(state.parameters), engine.graph[SOLVER]
        if isinstance(solver, VariableMixing) and config.schedule.learn and not mishap:
            parameters[SOLVER] = parameters[SOLVER].replace(**solver.finish())
        restraint = first.inputs.get("restraint", 0.0)
        model = Model(
            scene_bands=self.scene_bands,
            bands=self.bands,
            positions=pixels.positions,
            offset=pixels.units.offset,
            scale=pixels.units.scale,
            endmembers=endmembers,
            endmember_variance=own_variance + doubt,
            face_std=faces,
            scale_std=uncertainty.scale_std(brightness, restraint),
            widening=uncertainty.widening(restraint),
            subgraphs={
                name: parameters[name].model_dump(mode="json", exclude_none=True)
                for name in settings.graph.subgraphs
            },
        )
        model = with_coherence(model, whole, pixels, first.variability)
        evidence = -np.inf if mishap else float(belief(engine, ABUNDANCES).log_evidence.sum())
        # The maps must go with the spectra that are returned.
        moved = np.abs(endmembers - mean).max() > np.sqrt(np.median(own_variance))
        again = moved or mishap or has_variable_mixing(self.settings)
        mapper = Mapper.of(model, self.settings.graph) if again else None
        maps = mapper.map(pixels) if mapper else read_maps(engine, pixels, model)
        return Fit(
            model, maps, engine.converged and not mishap, tuple(engine.history), evidence, mishap
        )


def _physical(endmembers: Array, abundances: Array, pixels: Pixels, given: Flags) -> Array:
    """Nothing reflects less than nothing, in a band whose mean in the data is not negative.

    There, take the non-negative values that change the fitted pixels least.
    """
    zero = pixels.units.zero
    negative = (np.nanmean(pixels.spectra, axis=0) >= zero) & (endmembers < zero) & ~given
    physical = np.where(negative, zero, endmembers)
    if (bands := negative.any(axis=0) & ~given.any(axis=0)).any():
        gram = abundances @ abundances.T
        root = np.linalg.cholesky(gram + 1e-6 * np.trace(gram) * np.eye(len(gram)))
        physical[:, bands] = zero + nnls((endmembers[:, bands] - zero).T @ root, root).T
    return physical
