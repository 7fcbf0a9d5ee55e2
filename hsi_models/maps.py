"""Read what a graph believes about each pixel."""

from typing import NamedTuple

import numpy as np

from hsi_models.model import Model
from hsi_models.pixels import Pixels
from hsi_models.settings import ABUNDANCES, SOLVER
from hsi_models.subgraphs import VariableMixing
from turbograph import Engine, Posterior
from turbograph.parameters import Array
from turbograph.priors import SpikeSlab


class Maps(NamedTuple):
    """As in `Result`, with a row for each valid pixel."""

    abundances: Array
    abundance_std: Array
    presence: Array
    brightness: Array
    misfit: Array


def belief(engine: Engine, port: str) -> Posterior:
    """The prior at one of the solver's ports, times the message that the solver sent back."""
    seen = engine.received[engine.graph.partner[port]]
    posterior: Posterior = engine.received[port].posterior(seen.mean, seen.variance)
    return posterior


def on_simplex(amounts: Array) -> Array:
    amounts = np.maximum(amounts, 1e-100)
    return np.asarray(amounts / amounts.sum(axis=0))


def read_maps(engine: Engine, pixels: Pixels, model: Model) -> Maps:
    solver, prior = engine.graph[SOLVER], engine.received[ABUNDANCES]
    amounts, variance, _ = belief(engine, ABUNDANCES)
    abundances = on_simplex(amounts)
    if isinstance(solver, VariableMixing):
        brightness, misfit = np.maximum(amounts, 0.0).sum(axis=0), solver.misfit
        variance = solver.fraction_variance(variance)
    else:
        brightness = np.ones(len(pixels.spectra))
        residual = (pixels.spectra - abundances.T @ model.endmembers) ** 2
        misfit = np.sqrt(np.nanmean(residual / solver.parameters.noise_variance, axis=1))
    # A little of material j taken into endmember i moves that much abundance between the two.
    admixture = model.admixture_variance
    variance = variance + (admixture.T + np.diag(admixture.sum(axis=1))) @ abundances**2
    seen = engine.received[engine.graph.partner[ABUNDANCES]]
    sparse = isinstance(prior, SpikeSlab)
    presence = prior.presence(seen.mean, seen.variance) if sparse else np.ones_like(abundances)
    return Maps(abundances.T, np.sqrt(np.minimum(variance, 0.25)).T, presence.T, brightness, misfit)
