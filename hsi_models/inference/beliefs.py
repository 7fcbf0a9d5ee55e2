"""Read what a graph believes about each pixel."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hsi_models.geometry.simplex import feasible
from hsi_models.inference.model import Model
from hsi_models.inference.pixels import Pixels
from hsi_models.inference.settings import ABUNDANCES, ENDMEMBERS, SOLVER
from hsi_models.inference.uncertainty import abundance_variance, scale_variance, widened
from hsi_models.results.record import Map
from hsi_models.subgraphs import VariableMixing
from turbograph import Engine, Posterior
from turbograph.core.junction import Tilted
from turbograph.foundation.parameters import Array
from turbograph.priors import SpikeSlab
from turbograph.subgraphs import BilinearEP


class Maps(NamedTuple):
    """As in `Result`, with a row for each valid pixel."""

    abundances: Array
    abundance_std: Array
    presence: Array
    brightness: Array
    misfit: Array


def belief(engine: Engine, port: str) -> Posterior:
    """The prior at one of the solver's ports, times the message that the solver sent back."""
    seen = engine.sent[port]
    posterior: Posterior = engine.received[port].posterior(seen.mean, seen.variance)
    return posterior


def fractions(engine: Engine) -> tuple[Array, Array, Array]:
    """The abundances and their variance, each (materials, pixels), and the pixels' brightness."""
    solver = engine.graph[SOLVER]
    amounts, variance, _ = belief(engine, ABUNDANCES)
    if isinstance(solver, BilinearEP | VariableMixing):
        # Where two materials could each fill a pixel, only their joint mean adds up to it.
        amounts = solver.right.mean
    amounts = feasible(amounts, engine.belief(ENDMEMBERS).mean)
    total = amounts.sum(axis=0)
    if isinstance(solver, VariableMixing):
        return amounts / total, solver.fraction_variance(variance), total * solver.glare
    return amounts / total, variance, np.ones_like(total)


def read_maps(engine: Engine, pixels: Pixels, model: Model) -> Maps:
    solver, prior = engine.graph[SOLVER], engine.received[ABUNDANCES]
    abundances, variance, brightness = fractions(engine)
    if isinstance(solver, VariableMixing):
        misfit = solver.misfit
    else:
        residual = (pixels.spectra - abundances.T @ model.endmembers) ** 2
        misfit = np.sqrt(np.nanmean(residual / np.ravel(solver.parameters.noise_variance), axis=1))
    seen = engine.sent[ABUNDANCES]
    if isinstance(prior, Tilted):
        seen, prior = prior.tilt * seen, prior.prior
    sparse = isinstance(prior, SpikeSlab)
    presence = prior.presence(seen.mean, seen.variance) if sparse else np.ones_like(abundances)
    std = with_doubt(abundances, variance, model)
    return Maps(abundances.T, std.T, presence.T, brightness, misfit)


def with_doubt(abundances: Array, variance: Array, model: Model) -> Array:
    """The abundances' standard deviation, with the doubt about the endmembers taken in."""
    variance = widened(variance, float(model.widening)) + scale_variance(
        abundances, model.scale_std
    )
    # No quantity between 0 and 1 has a variance above a quarter.
    variance = np.minimum(variance + abundance_variance(abundances, model.face_std), 0.25)
    return np.asarray(np.sqrt(variance))


def on_grid(
    maps: Maps, valid: NDArray[np.bool_], *, has_grid: bool, dtype: DTypeLike = np.float64
) -> dict[str, Map]:
    """The maps by their names in `Record`, with NaN at the pixels that are not valid."""
    layers: dict[str, Map] = {}
    places = slice(None) if valid.all() else valid.ravel()
    for name, rows in maps._asdict().items():
        layer = np.full((*valid.shape, *rows.shape[1:]), np.nan, dtype)
        layer.reshape(valid.size, *rows.shape[1:])[places] = rows
        layers[name] = layer if has_grid else layer[:, 0]
    return layers
