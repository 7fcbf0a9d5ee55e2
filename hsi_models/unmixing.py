"""Scene in, Result out."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from hsi_models.assembly import assemble, cautions, material_names, on_grid
from hsi_models.errors import InputError
from hsi_models.known import Known, KnownSource
from hsi_models.learning import Progress, Task
from hsi_models.mapping import Mapper
from hsi_models.model import Model
from hsi_models.order import select
from hsi_models.pixels import Pixels
from hsi_models.result import Result
from hsi_models.scene import as_scene
from hsi_models.screening import screen
from hsi_models.settings import load_settings
from turbograph import Step
from turbograph.config_files import ConfigSource

MOST_MATERIALS = 32


def unmix(
    scene: Any,
    n_materials: int | None = None,
    config: ConfigSource = "default",
    seed: int = 0,
    *,
    known: KnownSource = None,
    known_std: float = 0.0,
    max_materials: int = 12,
    progress: Progress | None = None,
    callbacks: Iterable[Callable[[Step], object]] = (),
) -> Result:
    """Split a scene into material spectra and abundance maps.

    Args:
        scene: A `Scene`, a path, a DataArray, or an array: (rows, cols, bands) or (pixels, bands).
        n_materials: How many materials there are. None chooses, up to `max_materials`.
        config: The name of a config, the path of a TOML file, or `result.config`.
        seed: The same seed gives the same result.
        known: Spectra of materials that are in the scene, on its bands and in its units: by name,
            or as rows. They come first in the result. NaN marks values to be learned.
        known_std: Their uncertainty in each band, relative to their RMS value. 0 holds them fixed.
        progress: Called with the stage, how much of it is done, and its total.
        callbacks: Called with each `turbograph.Step` of learning.
    """
    settings, scene = load_settings(config), as_scene(scene)
    given = Known.parse(known, known_std, scene.shape[2])
    seed = _whole("seed", seed, 0, 2**32 - 1)
    least = max(2, len(given))
    if n_materials is None:
        max_materials = _whole("max_materials", max_materials, least, MOST_MATERIALS)
    else:
        n_materials = _whole("the number of materials", n_materials, least, MOST_MATERIALS)
    screening = screen(scene)
    _check_room(n_materials or least, len(screening.bands), "usable bands")
    task = Task(
        settings=settings,
        seed=seed,
        known=given.on_bands(screening.bands),
        bands=tuple(screening.bands.tolist()),
        scene_bands=scene.shape[2],
        callbacks=tuple(callbacks),
    )
    task = replace(task, progress=progress) if progress else task

    values, valid = screening.clean(scene.read(slice(None), slice(None)))
    _check_room(n_materials or least, int(valid.sum()), "valid pixels")
    pixels = Pixels.of(
        values,
        valid,
        screening.positions,
        has_grid=scene.has_grid,
        remove_mean=settings.application.remove_mean,
    )
    selection = select(task, pixels, n_materials, max_materials)
    fit = selection.fit
    names = material_names(given.names, len(fit.model.endmembers))
    return assemble(
        scene,
        fit.model.replace(terms_scores=selection.terms_scores),
        on_grid(fit.maps, valid, has_grid=scene.has_grid),
        converged=fit.converged,
        names=names,
        warnings=(*scene.notes, *screening.notes, *cautions(selection, names)),
        history=fit.history,
        order_scores=selection.order_scores,
        config=settings.graph.to_dict(),
        seed=seed,
        options={"n_materials": n_materials, "max_materials": max_materials, **given.to_options()},
    )


def apply_model(result: Result, scene: Any) -> Result:
    """Map another scene with what `result` learned."""
    model, scene = Model.from_dict(result.model), as_scene(scene)
    if scene.shape[2] != model.scene_bands:
        raise InputError(
            f"the scene has {scene.shape[2]} bands, but the result was learned on "
            f"{model.scene_bands}; give a scene with the same bands"
        )
    both = result.wavelengths is not None and scene.wavelengths is not None
    if both and not np.allclose(result.wavelengths, scene.wavelengths, rtol=0.01):  # type: ignore[arg-type]
        raise InputError("the scene's wavelengths are not the result's; resample it to those")
    screening = screen(scene, bands=np.array(model.bands))
    values, valid = screening.clean(scene.read(slice(None), slice(None)))
    _check_room(1, int(valid.sum()), "valid pixels")
    pixels = Pixels.of(values, valid, model.positions, has_grid=scene.has_grid, units=model.units)
    maps = Mapper.of(model, load_settings(result.config).graph).map(pixels)
    warnings = [*scene.notes, *screening.notes]
    if np.median(maps.misfit) > 3.0:
        warnings.append(
            "Most pixels fit badly; check that the scene has the same units and sensor."
        )
    return assemble(
        scene,
        model,
        on_grid(maps, valid, has_grid=scene.has_grid),
        converged=result.converged,
        names=result.names,
        warnings=tuple(warnings),
        history=result.history,
        config=result.config,
        seed=result.seed,
    )


def _whole(name: str, value: object, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{name} is {value!r}; give a whole number from {least} to {most}")
    return int(value)


def _check_room(n: int, available: int, what: str) -> None:
    if n > available:
        raise InputError(
            f"{n} materials need at least {n} {what}, but the scene has {available}; "
            "ask for fewer materials, or keep more of the scene"
        )
