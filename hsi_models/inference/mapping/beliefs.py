"""Read what a graph believes about each pixel."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hsi_models.geometry.simplex import feasible
from hsi_models.inference.mapping.residuals import Residuals
from hsi_models.inference.model import Model
from hsi_models.inference.pixels import Pixels
from hsi_models.inference.settings import ABUNDANCES, ENDMEMBERS, SOLVER
from hsi_models.inference.uncertainty.error_bars import abundance_std
from hsi_models.results.record import Map
from hsi_models.subgraphs.amounts import HasBrightness
from turbograph import Engine, Posterior
from turbograph.core.junction import Tilted
from turbograph.foundation.parameters import Array
from turbograph.priors import SpikeSlab
from turbograph.subgraphs.solving.sites import Sites


class Maps(NamedTuple):
    """As in `Result`, with a row for each valid pixel."""

    abundances: Array
    abundance_std: Array
    presence: Array
    brightness: Array
    misfit: Array
    residual: Array

    def with_background(self, background: NDArray[np.bool_]) -> "Maps":
        """Background has no brightness, and its abundances could be anything."""
        self.brightness[background] = self.presence[background] = 0.0
        self.abundance_std[background] = 0.5
        return self


def belief(engine: Engine, port: str) -> Posterior:
    """The prior at one of the solver's ports, times the message that the solver sent back."""
    seen = engine.sent[port]
    posterior: Posterior = engine.received[port].posterior(seen.mean, seen.variance)
    return posterior


def fractions(engine: Engine) -> tuple[Array, Array, Array, Array | None]:
    """The abundances and their variance, each (materials, pixels); brightness; and any misfit."""
    solver = engine.graph[SOLVER]
    amounts, variance, _ = belief(engine, ABUNDANCES)
    if isinstance(joint := getattr(solver, "right", None), Sites):
        # Where two materials could each fill a pixel, only their joint mean adds up to it.
        amounts = joint.mean
    amounts = feasible(amounts, belief(engine, ENDMEMBERS).mean)
    total = amounts.sum(axis=0)
    if isinstance(solver, HasBrightness):
        variance, dimming, misfit = solver.pixel_estimates(variance)
        return amounts / total, variance, total * dimming, misfit
    return amounts / total, variance, np.ones_like(total), None


def read_maps(engine: Engine, pixels: Pixels, model: Model) -> Maps:
    solver, prior = engine.graph[SOLVER], engine.received[ABUNDANCES]
    abundances, variance, brightness, misfit = fractions(engine)
    if misfit is None:
        residual = (pixels.spectra - abundances.T @ model.endmembers) ** 2
        misfit = np.sqrt(np.nanmean(residual / np.ravel(solver.parameters.noise_variance), axis=1))
    seen = engine.sent[ABUNDANCES]
    if isinstance(prior, Tilted):
        seen, prior = prior.tilt * seen, prior.prior
    sparse = isinstance(prior, SpikeSlab)
    presence = prior.presence(seen.mean, seen.variance) if sparse else np.ones_like(abundances)
    std = abundance_std(abundances, variance, model)
    left, background = Residuals(model).of_spectra(pixels.spectra, abundances * brightness)
    return Maps(abundances.T, std.T, presence.T, brightness, misfit, left).with_background(
        background
    )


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
