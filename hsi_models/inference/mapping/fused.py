"""Map the windows of a large scene in one kernel, where the graph has only built-in priors.

The messages of those priors are the same for every pixel, so the engine is asked for them once.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hsi_models.geometry.cones import excess_brightness
from hsi_models.geometry.frame import Projection
from hsi_models.geometry.simplex import feasible
from hsi_models.inference.mapping.beliefs import Maps
from hsi_models.inference.mapping.mapper import Mapper
from hsi_models.inference.mapping.residuals import Residuals
from hsi_models.inference.model import Model
from hsi_models.inference.pixels import Pixels, unconnected, valid_rows
from hsi_models.inference.settings import ABUNDANCES, SOLVER, VARIABILITY
from hsi_models.inference.uncertainty.error_bars import abundance_std
from hsi_models.scenes.cube import Floats
from hsi_models.scenes.screening import Flags
from hsi_models.subgraphs import (
    Amounts,
    Brightness,
    HeavyTails,
    SimplexLink,
    SpectralClasses,
    VariableMixing,
)
from hsi_models.subgraphs.amounts import variance_of_fractions
from hsi_models.subgraphs.classes import variability_in_force
from hsi_models.subgraphs.likelihood import Likelihood
from hsi_models.subgraphs.pixel_kernel import settle
from turbograph import Gaussian
from turbograph.core.phases import behind
from turbograph.foundation.parameters import Array
from turbograph.kernels.single_precision import Singles
from turbograph.priors import NonNegativeGaussianMixture
from turbograph.subgraphs import GaussianMRF, IndependentBernoulli
from turbograph.subgraphs.solving.sites import outer

_BUILT_IN: dict[str, list[set[type]]] = {
    "right": [{SimplexLink, IndependentBernoulli}],
    "brightness": [{Brightness}],
    "weights": [{HeavyTails}],
    "variability": [set(), {SpectralClasses}],
    "pixels": [set(), {GaussianMRF}],
}
"""What may lie behind each of the solver's ports. A subclass may do anything, so it may not."""
_RUN = 256
"""Pixels projected at a time: more leave the cache, and fewer spend longer on the GIL."""


@dataclass(frozen=True, eq=False)
class FusedMapper:
    general: Mapper
    solver: Any
    """VariableMixing's parameters."""
    table: Singles
    """(materials, terms, 3), as `sparse_posterior` takes it."""
    received: dict[str, Any]
    field: Any
    """GaussianMRF's parameters, if there is one."""

    @classmethod
    def of(cls, mapper: Mapper) -> Self | None:
        """None if the graph has any part that the kernel does not know."""
        model, n = mapper.model, len(mapper.model.endmembers)
        if model.subgraphs[SOLVER].get("frame") is None:
            return None
        grid = unconnected(np.ones(n, bool))
        engine = mapper.engine(Pixels(model.endmembers, grid, model.positions, model.units))
        parts = {port: behind(engine.graph, [f"{SOLVER}.{port}"]) for port in _BUILT_IN}
        for port, names in parts.items():
            kinds = {type(engine.graph[name]) for name in names}
            if kinds not in _BUILT_IN[port] or len(kinds) < len(names):
                return None
        # Nor may anything lie elsewhere, or speak in other than the schedule's own steps.
        (phase,) = mapper.graph.schedule.phases.values()
        named = {SOLVER}.union(*parts.values())
        if named != engine.graph.subgraphs.keys() or phase.steps or phase.learn is not False:
            return None
        engine.step()
        engine.step()  # The support's rate reaches the amounts in the second.
        prior: Any = engine.received[ABUNDANCES]
        slabs = Amounts, NonNegativeGaussianMixture
        if type(engine.graph[SOLVER]) is not VariableMixing or type(prior.slab) not in slabs:
            return None
        table = np.empty((n, prior.slab.terms, 3), np.float32)
        table[..., 0], table[..., 1], table[..., 2] = prior.slab.table_rows()
        table[..., 0] += prior.log_odds[:, :1]
        field = next((engine.graph[name].parameters for name in parts["pixels"]), None)
        return cls(mapper, engine.graph[SOLVER].parameters, table, dict(engine.received), field)

    @property
    def model(self) -> Model:
        return self.general.model

    @property
    def is_spatial(self) -> bool:
        return self.field is not None

    def map_block(
        self, values: Floats, valid: Flags, *, has_grid: bool, wanted: Flags | None = None
    ) -> Maps:
        residuals = Residuals(self.model)
        seen, dimming, energies, overlaps = self._project(valid_rows(values, valid), residuals)
        if np.isnan(dimming).any():  # Missing entries are filled in by the solver.
            return self.general.map_block(values, valid, has_grid=has_grid, wanted=wanted)
        around: Any = None
        if self.field is not None and has_grid:
            field = GaussianMRF(valid)
            field.parameters = self.field
            around = field.send("values", {"values": Gaussian(mean=seen.coordinates, variance=1.0)})
        if wanted is not None and len(rows := np.flatnonzero(wanted[valid])) < len(dimming):
            seen, dimming, energies, overlaps = (
                seen.take(rows),
                dimming[rows],
                energies[rows],
                overlaps[rows],
            )
            if around is not None:
                around = Gaussian(mean=around.mean[:, rows], variance=around.variance[:, rows])
        told = self.received.get(VARIABILITY)
        told = told if told is not None and told.matrix.any() else None
        covariance = variability_in_force(self.solver.covariance, told)
        factors = None if told is None else told.factors(seen)
        *maps, brightness, misfit = self._settle(Likelihood(seen, covariance, around, factors))
        brightness *= dimming
        left, background = residuals.of_sums(energies, overlaps.T, maps[0].T * brightness)
        return Maps(maps[0], maps[1], maps[2], brightness, misfit, left).with_background(background)

    def _project(
        self, spectra: Floats, residuals: Residuals
    ) -> tuple[Projection, Array, Array, Array]:
        """The pixels in the frame, what each was dimmed by, and the sums that `residuals` takes."""
        frame, noise, units = self.solver.frame, self.solver.noise_variance, self.model.units
        into = np.ascontiguousarray(np.vstack([frame.into, residuals.probes]).T)
        weights = np.column_stack(np.broadcast_arrays(1.0 / noise.ravel(), 1.0, residuals.weights))
        coordinates, energies = (np.empty((len(spectra), x.shape[1])) for x in (into, weights))
        buffer = np.empty((_RUN, spectra.shape[1]))
        for start in range(0, len(spectra), _RUN):
            rows = slice(start, start + _RUN)
            run = buffer[: len(spectra[rows])]
            np.multiply(spectra[rows], 1.0 / units.scale, out=run, dtype=np.float64)
            if units.offset:
                run += units.zero
            np.matmul(run, into, out=coordinates[rows])
            np.matmul(np.square(run, out=run), weights, out=energies[rows])
        whole, plain, weighted = energies.T
        coordinates, overlaps = np.split(coordinates, [len(frame.into)], axis=1)
        dimming = excess_brightness(plain, self.model.endmembers)
        inside = np.divide(coordinates.T, dimming, order="C")
        outside = np.maximum(whole / dimming**2 - np.einsum("dt,dt->t", inside, inside), 0.0)
        return Projection(frame, noise, inside, outside), dimming, weighted, overlaps

    def _settle(self, likelihood: Likelihood) -> tuple[Array, ...]:
        """The first five fields of `Maps`."""
        model, solver = self.model, self.solver
        brightness, tails = (
            self.received[f"{SOLVER}.{port}"] for port in ("brightness", "weights")
        )
        endmembers = model.endmembers @ solver.frame.into.T @ likelihood.rotation
        pairs, temperature = outer(endmembers), float(solver.temperature)
        rows = np.empty((len(likelihood.outside), len(pairs) + len(endmembers) + 1))
        np.matmul(likelihood.precisions.T, pairs.T / temperature, out=rows[:, : len(pairs)])
        np.matmul(likelihood.pulled.T, endmembers.T / temperature, out=rows[:, len(pairs) : -1])
        rows[:, -1] = np.einsum("dt,dt->t", likelihood.pulled, likelihood.pixels) / temperature
        rows[:, -1] += likelihood.outside
        dimensions = len(likelihood.pixels) + likelihood.counted
        out, distances = np.empty((len(rows), 4, len(endmembers))), np.empty(len(rows))
        weight = float(tails.count.flat[0]) + dimensions / 2.0 + 1.0, float(tails.energy[0])
        stiffness = 1.0 / float(brightness.variance[0])
        settle(rows, self.table, stiffness, *weight, solver.step, out, distances)
        amounts, variance, with_total, presence = np.ascontiguousarray(out.transpose(1, 2, 0))
        variance = variance_of_fractions(amounts, variance, with_total)
        amounts = feasible(amounts, model.endmembers)
        total = amounts.sum(axis=0)
        std = abundance_std(abundances := amounts / total, variance, model)
        return abundances.T, std.T, presence.T, total, np.sqrt(distances / dimensions)
