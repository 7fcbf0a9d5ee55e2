"""The commands that write a result folder: `hutamp unmix`, `apply` and `repeat`."""

import inspect
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hsi_models.cli import large_options, materials, options
from hsi_models.cli.display import progress_bar, show_result, warn
from hsi_models.cli.large_options import checkpoint_beside
from hsi_models.errors import InputError
from hsi_models.progress import Progress

if TYPE_CHECKING:
    from hsi_models.pipeline.result import Result
    from hsi_models.scenes.scene import Scene

_WRITERS = (
    "hsi_models.results.folder",
    "hsi_models.results.report.page",
    "matplotlib.backends.backend_agg",
)


def _library_option(flag: str, metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(
        flag, metavar=metavar, help=text, rich_help_panel="Spectral libraries", **more
    )


@options.takes_scene
def unmix(
    *,
    n_materials: Annotated[
        int | None,
        typer.Option(
            "-n", "--n-materials", metavar="N", help="How many materials. Chosen, if not given."
        ),
    ] = None,
    max_materials: Annotated[
        int, typer.Option(metavar="N", help="The most materials to try, without -n.")
    ] = 12,
    config: options.Config = "default",
    seed: options.Seed = 0,
    output: options.Output,
    force: options.Force = False,
    formats: options.Formats = None,
    scene: "Scene",
    known: Annotated[
        Path | None,
        _library_option("--known", "LIBRARY", "A CSV or .sli of materials that are in the scene."),
    ] = None,
    picks: Annotated[
        list[str] | None,
        _library_option("--pick", "NAME", "Take only this one from --known. May be repeated."),
    ] = None,
    known_std: Annotated[
        float,
        _library_option(
            "--known-std", "FRACTION", "Their relative uncertainty. 0 holds them fixed.", min=0
        ),
    ] = 0.0,
    library: Annotated[
        Path | None,
        _library_option("--library", "LIBRARY", "Name each material found after its nearest here."),
    ] = None,
    tiled: large_options.Tiled = None,
    scheduler: large_options.Scheduler = None,
    resume: large_options.Resume = False,
) -> None:
    """Find the materials in a scene, map them, and write a result folder with a report."""
    spectra = None
    if known is not None:
        most = max_materials if n_materials is None else n_materials
        spectra = materials.pick_known(materials.open_library(known, scene), picks or (), most)
    elif picks or known_std:
        raise InputError("--pick and --known-std describe known materials; add --known LIBRARY")
    for_names = None if library is None else materials.open_library(library, scene)

    def run(progress: Progress) -> "Result":
        from hsi_models.pipeline import unmixing

        result = unmixing.unmix(
            scene,
            n_materials,
            config,
            seed,
            known=spectra,
            known_std=known_std,
            max_materials=max_materials,
            tiled=tiled,
            client=scheduler,
            checkpoint=checkpoint,
            progress=progress,
        )
        if for_names is None:
            return result
        return materials.name_by_angle(result, for_names, keep=spectra or ())

    with checkpoint_beside(output, resume=resume, force=force) as checkpoint:
        run_and_save(run, scene, output, force=force, formats=formats)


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
) -> None:
    """Map another scene with the materials and the model of an earlier result."""

    def run(progress: Progress) -> "Result":
        from hsi_models.pipeline.applying import apply_model
        from hsi_models.pipeline.result import Result, load_result

        record = apply_model(
            load_result(folder),
            scene,
            tiled=tiled,
            client=scheduler,
            checkpoint=checkpoint,
            progress=progress,
        )
        return Result.of(record)

    with checkpoint_beside(output, resume=resume, force=force) as checkpoint:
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
) -> None:
    """Run again from a run.json, with its scene, config, seed and options."""
    from hsi_models.io.reading import read_scene
    from hsi_models.pipeline import unmixing
    from hsi_models.results.run_file import read_run_file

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
        fixed = dict.fromkeys(("config", "seed", "client", "checkpoint", "progress"))
        inspect.signature(unmixing.unmix).bind(None, **fixed, **record.options)
    except TypeError as error:
        raise InputError(f"run.json has an unknown option ({error}); remove it") from None
    scene = read_scene(**source)

    def run(progress: Progress) -> "Result":
        result = unmixing.unmix(
            scene,
            config=record.config,
            seed=record.seed,
            client=scheduler,
            checkpoint=checkpoint,
            progress=progress,
            **record.options,
        )
        if _agree(result.model, record.model):
            # The names may have come from a library, or from the user.
            return replace(result, names=record.names, warnings=record.warnings)
        warn("this run differs from the recorded one; the scene or the software has changed")
        return result

    with checkpoint_beside(output, resume=resume, force=force) as checkpoint:
        run_and_save(run, scene, output, force=force, formats=formats)


def run_and_save(
    run: Callable[[Progress], "Result"],
    scene: "Scene",
    output: Path | None,
    *,
    force: bool,
    formats: Iterable[str] | None = None,
) -> "Result":
    """Check the destination, do the work behind a progress bar, save it, and sum it up."""
    from hsi_models.results.staging import check_destination

    if output is not None:
        check_destination(output, force=force)
    with progress_bar() as progress:
        result = run(progress if output is None else _loading_writers(progress))
        if output is not None:
            progress("writing the result", 0, 0)
            result.save(output, scene=scene, formats=formats or (), force=force)
    show_result(result, output)
    return result


def _loading_writers(progress: Progress) -> Progress:
    """Import the writers beside the mapping kernels, when that leaves no core idle."""
    from turbograph.compiled import thread_count

    pending = [_WRITERS] if thread_count() > 1 else []

    def watch(stage: str, done: int, total: int) -> None:
        if pending and stage.startswith("mapping") and done:
            modules = pending.pop()
            Thread(target=lambda: [import_module(name) for name in modules]).start()
        progress(stage, done, total)

    return watch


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
