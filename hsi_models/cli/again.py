"""`hutamp apply` and `repeat`: the commands that start from an earlier result."""

import inspect
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hsi_models.cli import large_options, options
from hsi_models.cli.display import warn
from hsi_models.cli.earlier_reading import without_driver
from hsi_models.cli.large_options import checkpoint_beside
from hsi_models.cli.running import run_and_save
from hsi_models.errors import InputError
from hsi_models.progress import Progress

if TYPE_CHECKING:
    from hsi_models.pipeline.result import Result
    from hsi_models.scenes.scene import Scene


@options.takes_scene
def apply(
    *,
    folder: options.ResultFolder,
    output: options.Output,
    force: options.Force = False,
    formats: options.Formats = None,
    scene: "Scene",
    tiled: large_options.Tiled = None,
    scheduler: large_options.Scheduler = None,
    resume: large_options.Resume = False,
    trust: large_options.Trust = False,
) -> None:
    """Map another scene with the materials and the model of an earlier result."""
    if resume:
        scene = large_options.scene_to_resume(scene, output)

    def run(progress: Progress) -> "Result":
        from hsi_models.pipeline.applying import apply_model
        from hsi_models.pipeline.result import Result, load_result

        record = apply_model(
            load_result(folder),
            scene,
            tiled=tiled,
            client=scheduler,
            checkpoint=checkpoint,
            trust=trust,
            progress=progress,
        )
        return Result.of(record)

    with checkpoint_beside(output, scene, resume=resume, force=force) as checkpoint:
        run_and_save(run, scene, output, force=force, formats=formats)


def repeat(
    folder: options.ResultFolder,
    output: options.Output,
    scene_path: Annotated[
        Path | None,
        typer.Option("--scene", metavar="SCENE", help="Where the scene is, if it has moved."),
    ] = None,
    force: options.Force = False,
    formats: options.Formats = None,
    scheduler: large_options.Scheduler = None,
    resume: large_options.Resume = False,
    trust: large_options.Trust = False,
) -> None:
    """Run again from a run.json, with its scene, config, seed and options."""
    from hsi_models.inference.settings import load_settings
    from hsi_models.inference.trust import vetting
    from hsi_models.io.reading import read_scene
    from hsi_models.pipeline import unmixing
    from hsi_models.pipeline.calibration import with_calibration
    from hsi_models.pipeline.result import Result
    from hsi_models.results.run_file import read_run_file
    from hsi_models.scale.checkpoint import RELEASE_WITHOUT_DRIVERS

    record = read_run_file(folder)
    source = dict(record.source or {})
    if scene_path is not None:
        source["path"] = scene_path
    elif "path" not in source:
        raise InputError("that run's scene was not read from a file; give one with --scene")
    elif not Path(str(source["path"])).exists():
        raise InputError(f"{source['path']} is gone; say where the scene is now with --scene")
    if "n_materials" not in record.options:
        raise InputError("that result was not found by unmixing; use `hutamp apply` to map again")
    try:
        inspect.signature(read_scene).bind(**source)
        fixed = dict.fromkeys(("config", "seed", "client", "checkpoint", "trust", "progress"))
        inspect.signature(unmixing.unmix).bind(None, **fixed, **record.options)
    except TypeError as error:
        raise InputError(f"run.json has an unknown option ({error}); remove it") from None
    with vetting("the result", trust=trust):
        config = load_settings(record.config).graph
    scene = read_scene(**source)
    if record.written_by.endswith(f" {RELEASE_WITHOUT_DRIVERS}"):
        scene = without_driver(scene, (*record.pixel_shape, record.bands))

    def run(progress: Progress) -> "Result":
        from hsi_models.results.naming import renamed

        result = unmixing.unmix(
            scene,
            config=config,
            seed=record.seed,
            client=scheduler,
            checkpoint=checkpoint,
            trust=trust,
            progress=progress,
            **record.options,
        )
        # The model's caveats hold the materials' names, which may have been changed.
        if _agree(result.model | {"caveats": ()}, record.model | {"caveats": ()}):
            if record.calibration:
                result = Result.of(with_calibration(result, record.calibration))
            # The names may have come from a library, or from the user.
            return replace(renamed(result, record.names), warnings=record.warnings)
        warn("this run differs from the recorded one; the scene or the software has changed")
        if record.calibration:
            warn("its calibration may no longer hold, and is left out; calibrate again")
        return result

    with checkpoint_beside(output, scene, resume=resume, force=force) as checkpoint:
        run_and_save(run, scene, output, force=force, formats=formats)


def _agree(first: Any, second: Any) -> bool:
    """Whether two pieces of JSON data are the same, but for another machine's rounding."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_agree(first[k], second[k]) for k in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_agree, first, second))
    if isinstance(first, float) and isinstance(second, float):
        both_nan = math.isnan(first) and math.isnan(second)
        return both_nan or math.isclose(first, second, rel_tol=1e-3, abs_tol=1e-9)
    return bool(first == second)
