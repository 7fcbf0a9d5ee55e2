"""What the commands that write a result folder share."""

from collections.abc import Callable, Collection
from importlib import import_module
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING

from hsi_models.cli.display import progress_bar, show_materials, show_outcome
from hsi_models.progress import Progress

if TYPE_CHECKING:
    from hsi_models.pipeline.result import Result
    from hsi_models.scenes.scene import Scene


def run_and_save(
    run: Callable[[Progress], "Result"],
    scene: "Scene",
    output: Path | None,
    *,
    force: bool,
    formats: Collection[str] | None = None,
    details: Callable[["Result"], None] = lambda _: None,
) -> "Result":
    """Check the destination, do the work behind a progress bar, save it, and sum it up."""
    from hsi_models.results.report.summary import summarise
    from hsi_models.results.staging import check_destination

    if output is not None:
        check_destination(output, force=force)
    if formats and "envi" in formats:
        from hsi_models.results.export import envi_grid

        envi_grid(scene.transform, scene.shape[:2])
    with progress_bar() as progress:
        result = run(progress if output is None else _preparing_ahead(progress))
        summary = summarise(result)
        if output is not None:
            from hsi_models.results.folder import save_record

            progress("writing the result", 0, 0)
            save_record(
                result, output, scene=scene, formats=formats or (), force=force, summary=summary
            )
    show_materials(result, summary)
    details(result)
    show_outcome(result, output)
    return result


def _prepare_to_write() -> None:
    import_module("hsi_models.results.folder")
    import_module("hsi_models.results.report.page").compile_templates()


def _preparing_ahead(progress: Progress) -> Progress:
    """Prepare for the next stage beside a threaded one, when that leaves no core idle."""
    from turbograph.compilation.compiled import thread_count

    pending = {"mapping": _prepare_to_write}

    def watch(stage: str, done: int, total: int) -> None:
        if done and thread_count() > 1 and (prepare := pending.pop(stage.split()[0], None)):
            Thread(target=prepare).start()
        progress(stage, done, total)

    return watch
