"""Map another scene with what an earlier run learned."""

from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.inference.learned import Learned
from hsi_models.inference.mapping.beliefs import on_grid
from hsi_models.inference.mapping.mapper import Mapper
from hsi_models.inference.model import Model
from hsi_models.inference.settings import load_settings
from hsi_models.inference.trust import vetting
from hsi_models.io.libraries.plausibility import some_pixels
from hsi_models.io.reading import as_scene
from hsi_models.pipeline.assembly import assemble
from hsi_models.pipeline.calibration import with_calibration
from hsi_models.pipeline.limits import check_room
from hsi_models.progress import Progress, unwatched
from hsi_models.results.blocks import row_blocks
from hsi_models.results.record import Map, Record
from hsi_models.scale.census import Census
from hsi_models.scale.tiling import CheckpointSource, Tiling
from hsi_models.scale.windows import Reader
from hsi_models.scale.workers import Workers
from hsi_models.scenes.screening import screen

_BAD_MISFIT = 3.0


def apply_model(
    result: Record,
    scene: Any,
    *,
    tiled: bool | None = None,
    client: Any = None,
    checkpoint: CheckpointSource = None,
    trust: bool = False,
    progress: Progress = unwatched,
) -> Record:
    """Map another scene with what `result` learned. The options are those of `unmix`."""
    model = Model.from_dict(result.model)
    with vetting("the result", trust=trust):
        settings = load_settings(result.config)
        config, transform = settings.graph, settings.transform
        mapper = Mapper.of(model, config)
    scene = as_scene(scene)
    if scene.shape[2] != model.scene_bands:
        raise InputError(
            f"the scene has {scene.shape[2]} bands, but the result was learned on "
            f"{model.scene_bands}; give a scene with the same bands"
        )
    both = result.wavelengths is not None and scene.wavelengths is not None
    if both and not np.allclose(result.wavelengths, scene.wavelengths, rtol=0.01):  # type: ignore[arg-type]
        raise InputError("the scene's wavelengths are not the result's; resample it to those")
    if result.axis and scene.axis and not result.axis.is_near(scene.axis):
        raise InputError("the scene's bands do not lie where the result's do; resample it to those")
    tiling = Tiling.choose(scene, tiled, client, checkpoint, trust=trust)
    reader = Reader(scene, screen(scene, bands=np.array(model.bands)), transform)
    if transform:
        transform.check(some_pixels(scene, reader.screening), "the scene's values")
    learned = Learned(model, result.converged, result.names, (), result.history, {})

    def already_learned(census: Census, workers: Workers) -> Learned:
        check_room(1, census.valid_pixels, "valid pixels")
        return learned

    if tiling:
        arguments = {"result": model.to_dict()}
        *_, layers = tiling.run(reader, config, arguments, already_learned, progress)
    else:
        progress("mapping the scene", 0, 0)
        values, valid = reader.read(reader.whole)
        check_room(1, int(valid.sum()), "valid pixels")
        maps = mapper.map_block(values, valid, has_grid=scene.has_grid)
        layers = on_grid(maps, valid, has_grid=scene.has_grid)
    warnings = [*scene.notes, *reader.screening.notes]
    if _mostly_above(layers["misfit"], _BAD_MISFIT):
        warnings.append(
            "Most pixels fit badly; check that the scene has the same units and sensor."
        )
    kept = {"config": result.config, "seed": result.seed}
    record = assemble(scene, learned, layers, settings, warnings=tuple(warnings), **kept)
    return with_calibration(record, result.calibration) if result.calibration else record


def _mostly_above(values: Map, level: float) -> bool:
    return sum(float(np.nansum(np.sign(block - level))) for _, block in row_blocks(values, 1)) > 0
