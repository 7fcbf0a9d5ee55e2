"""What a run begins from, by the method that its config names."""

from dataclasses import dataclass, field, replace
from typing import Any

from hsi_models.baselines import fsnmf, vca
from hsi_models.inference.contest import Contest
from hsi_models.inference.known import Known
from hsi_models.inference.pixels import Pixels, Units
from hsi_models.inference.settings import SOLVER, Settings, load_settings
from hsi_models.inference.starts import View, surveyed
from hsi_models.subgraphs import VariableMixing
from turbograph import Parameters, Subgraph
from turbograph.foundation import plugins
from turbograph.foundation.parameters import Array

_RESTRAINED_PIXELS = 4000
"""Where variability and not noise limits the endmembers, more pixels would only take longer."""


@dataclass(frozen=True, eq=False)
class Beginning:
    endmembers: Array
    pixels: Pixels
    """Those to learn from."""
    inputs: dict[str, Any] = field(default_factory=dict)
    parameters: dict[str, Parameters] = field(default_factory=dict)
    """What subgraphs have learned so far."""
    variability: float = 0.0
    """Its variance along the mixing directions, over that of the noise."""


def begin(settings: Settings, pixels: Pixels, n: int, known: Known, seed: int) -> Beginning:
    method, zero = settings.application.start, pixels.units.zero

    def placed(start: Array) -> Array:
        return known.place(start, pixels.units) if known else start

    if method in ("fsnmf", "vca"):
        # Both look for the edges of a cone, whose apex is the scene's own zero.
        spectra = pixels.complete - zero if zero else pixels.complete
        start = placed(
            (vca(spectra, n, seed=seed) if method == "vca" else fsnmf(spectra, n)) + zero
        )
        if not has_variable_mixing(settings):
            return Beginning(start, pixels)
    elif not has_variable_mixing(settings):
        found = begin(*for_contest(settings, pixels), n, known, seed)
        return Beginning(placed(found.endmembers + zero), pixels)

    view = view_of(settings, pixels, n, known)
    if method == "clusters":
        start = placed(view.at_extremes() if view.planar else view.among_pixels(1)[0])
    if method != "contest":
        return Beginning(start, view.pixels, view.inputs(start, faces=False), {}, view.variability)

    contest = Contest(settings, known, seed)
    winner = contest.winner(view)
    if not winner.faces and "grid" not in settings.graph.input_names():
        view = view.sample(_RESTRAINED_PIXELS)
    start, own = placed(winner.endmembers), settings.graph.subgraphs
    learned = {
        name: winner.engine.graph[name].parameters
        for name in own.keys() - {SOLVER}
        if contest.config.subgraphs.get(name) == own[name] and settings.graph.schedule.learn
    }
    return Beginning(
        start, view.pixels, view.inputs(start, faces=winner.faces), learned, view.variability
    )


def view_of(settings: Settings, pixels: Pixels, n: int, known: Known) -> View:
    solver = solver_parameters(settings)
    kept, survey = surveyed(pixels, n, solver)
    return View(kept, solver.project(survey, n, known.span(pixels, solver.most_axes)), n, known)


def has_variable_mixing(settings: Settings) -> bool:
    return issubclass(plugins.find(settings.graph.subgraphs[SOLVER].type, Subgraph), VariableMixing)


def for_contest(settings: Settings, pixels: Pixels) -> tuple[Settings, Pixels]:
    """For another solver, the default's graph holds the contest, in the units that it needs."""
    if has_variable_mixing(settings):
        return settings, pixels
    units = pixels.units
    uncentred = replace(pixels, spectra=pixels.spectra - units.zero, units=Units(0.0, units.scale))
    return replace(settings, graph=load_settings("default").graph), uncentred


def solver_parameters(settings: Settings) -> VariableMixing.Parameters:
    given = settings.graph.subgraphs[SOLVER].parameters
    own = given.keys() & VariableMixing.Parameters.model_fields
    return VariableMixing.Parameters.model_validate({name: given[name] for name in own})
