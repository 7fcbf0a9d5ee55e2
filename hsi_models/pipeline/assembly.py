"""Put what was learned and mapped back on the scene's own bands and grid."""

from typing import Any

import numpy as np

from hsi_models.inference.learned import Learned
from hsi_models.inference.settings import SOLVER
from hsi_models.results.record import Map, Record
from hsi_models.scenes.scene import Scene
from turbograph.foundation.parameters import Array


def assemble(scene: Scene, learned: Learned, layers: dict[str, Map], **record: Any) -> Record:
    """`record` holds the remaining fields of the Record."""
    model = learned.model

    def on_bands(rows: Array) -> Array:
        spectra = np.full((*rows.shape[:-1], model.scene_bands), np.nan)
        spectra[..., model.bands] = rows
        return spectra

    stored = np.asarray(model.subgraphs[SOLVER]["noise_variance"], dtype=np.float64)
    noise = np.broadcast_to(stored.ravel(), len(model.bands))
    return Record(
        endmembers=on_bands(model.units.outward(model.endmembers)),
        endmember_std=on_bands(model.scale * np.sqrt(model.endmember_variance)),
        noise_std=on_bands(model.scale * np.sqrt(noise)),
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
        notes=learned.notes,
        history=learned.history,
        order_scores=learned.order_scores,
        **layers,  # type: ignore[arg-type]
        **record,
    )
