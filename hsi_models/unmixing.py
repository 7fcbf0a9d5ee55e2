"""Scene in, Result out."""

from typing import Any

import numpy as np

from hsi_models.initialise import first_endmembers, graph_inputs
from hsi_models.pixels import Pixels, Units, unconnected
from hsi_models.result import Result
from hsi_models.scene import as_scene
from hsi_models.screening import screen
from hsi_models.settings import ABUNDANCES, ENDMEMBERS, SOLVER, load_settings


def unmix(
    scene: Any, n_materials: Any = None, config: Any = "default", seed: int = 0, **more: Any
) -> Result:
    settings = load_settings(config)
    scene = as_scene(scene)
    screening = screen(scene)
    values, valid = screening.clean(scene.read(slice(None), slice(None)))
    spectra = values[valid]
    units = Units.of(spectra, remove_mean=settings.application.remove_mean)
    grid = valid if scene.has_grid else unconnected(valid)
    pixels = Pixels(units.inward(spectra), grid, screening.positions, units)
    start = first_endmembers(pixels, n_materials, settings.application.start, seed)
    engine = settings.graph.build(**graph_inputs(pixels, start, seed))
    engine.run()

    def belief(port: str) -> Any:
        seen = engine.received[engine.graph.partner[port]]
        return engine.received[port].posterior(seen.mean, seen.variance)

    def on_bands(rows: Any) -> Any:
        out = np.full((*rows.shape[:-1], scene.shape[2]), np.nan)
        out[..., screening.bands] = rows
        return out

    def on_grid(rows: Any) -> Any:
        out = np.full((*valid.shape, *rows.shape[1:]), np.nan)
        out[valid] = rows
        return out if scene.has_grid else out[:, 0]

    left, right = belief(ENDMEMBERS), belief(ABUNDANCES)
    abundances = right.mean / right.mean.sum(axis=0)
    noise = engine.graph[SOLVER].noise_variance
    seen = engine.received[engine.graph.partner[ABUNDANCES]]
    return Result(
        endmembers=on_bands(units.outward(left.mean)),
        endmember_std=on_bands(units.scale * np.sqrt(left.variance)),
        abundances=on_grid(abundances.T),
        abundance_std=on_grid(np.sqrt(right.variance.T)),
        presence=on_grid(engine.received[ABUNDANCES].presence(seen.mean, seen.variance).T),
        brightness=on_grid(np.ones(len(spectra))),
        misfit=on_grid(
            np.sqrt(np.nanmean((pixels.spectra - abundances.T @ left.mean) ** 2 / noise, axis=1))
        ),
        noise_std=on_bands(units.scale * np.sqrt(noise)),
        converged=engine.converged,
        names=tuple(f"material {n + 1}" for n in range(len(start))),
        wavelengths=scene.wavelengths,
        crs=scene.crs,
        transform=scene.transform,
        history=tuple(engine.history),
        config=settings.graph.to_dict(),
        seed=seed,
        source=scene.source,
    )
