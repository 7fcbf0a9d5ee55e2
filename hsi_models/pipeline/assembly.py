"""Put what was learned and mapped back on the scene's own bands and grid."""

from typing import Any

import numpy as np

from hsi_models.inference.learned import Learned
from hsi_models.inference.model import Model
from hsi_models.inference.settings import SOLVER, Settings
from hsi_models.inference.uncertainty.regions import background_note, unexplained
from hsi_models.results.record import Map, Record
from hsi_models.scenes.scene import Scene
from hsi_models.transforms import Transform
from turbograph.foundation.parameters import Array


def assemble(
    scene: Scene,
    learned: Learned,
    layers: dict[str, Map],
    settings: Settings,
    warnings: tuple[str, ...],
    **record: Any,
) -> Record:
    """`record` holds the remaining fields of the Record."""
    model, transform = learned.model, settings.transform

    def on_bands(rows: Array) -> Array:
        spectra = np.full((*rows.shape[:-1], model.scene_bands), np.nan)
        spectra[..., model.bands] = rows
        return spectra

    def measured(rows: Array) -> Array:
        rows = model.units.outward(rows)
        return on_bands(transform.inverse(rows) if transform else rows)

    stored = np.asarray(model.subgraphs[SOLVER]["noise_variance"], dtype=np.float64)
    noise = np.broadcast_to(stored.ravel(), len(model.bands))
    spectra = model.units.outward(model.endmembers)
    std, noise = model.scale * np.sqrt(model.endmember_variance), model.scale * np.sqrt(noise)
    if transform:
        # Half of the interval, since the inverse may be steep without limit at an endmember.
        std = np.abs(transform.inverse(spectra + std) - transform.inverse(spectra - std)) / 2.0
        noise = noise / np.sqrt(_usual_gain(model, transform))
    regions = unexplained(layers["residual"], scene.samples, settings.application.caveats)
    return Record(
        endmembers=measured(model.endmembers),
        endmember_std=on_bands(std),
        identities=model.identities,
        noise_std=on_bands(noise),
        wavelengths=scene.wavelengths,
        axis=None if scene.axis is None or scene.axis.is_wavelength else scene.axis,
        samples=scene.samples,
        crs=scene.crs,
        transform=scene.transform,
        gcps=scene.gcps,
        rpcs=scene.rpcs,
        source=scene.source,
        model=model.to_dict(),
        converged=learned.converged,
        names=learned.names,
        caveats=(*regions, *model.caveats),
        warnings=(*warnings, *background_note(layers["brightness"])),
        notes=learned.notes,
        order_endmembers={n: measured(rows) for n, rows in learned.order_endmembers.items()},
        history=learned.history,
        order_scores=learned.order_scores,
        **layers,  # type: ignore[arg-type]
        **record,
    )


def _usual_gain(model: Model, transform: Transform) -> Array:
    """(bands,): the transform's squared slope among the pixels, or else at the mean endmember."""
    for parameters in model.subgraphs.values():
        if "usual_gain" in parameters:
            return np.asarray(parameters["usual_gain"], np.float64)
    middle = transform.inverse(model.units.outward(model.endmembers).mean(axis=0))
    return np.asarray(transform.slope(middle) ** 2 + 1e-12)
