"""The flags for large scenes, shared by the commands that map one."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hsi_models.cli.display import warn
from hsi_models.cli.earlier_reading import without_driver
from hsi_models.errors import InputError

if TYPE_CHECKING:
    from hsi_models.scale.checkpoint import Checkpoint
    from hsi_models.scenes.scene import Scene

_PANEL = "Large scenes"

Tiled = Annotated[
    bool | None,
    typer.Option(
        "--tiled/--in-memory",
        help="Work window by window, or on the whole scene at once.",
        show_default="by the scene's size",
        rich_help_panel=_PANEL,
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Map the windows on this Dask cluster.", rich_help_panel=_PANEL
    ),
]
Resume = Annotated[
    bool,
    typer.Option(
        "--resume", help="Go on from where this same command was stopped.", rich_help_panel=_PANEL
    ),
]
Trust = Annotated[
    bool,
    typer.Option(
        "--trust", help="Import, and so run, the modules that a result or a checkpoint names."
    ),
]


@contextmanager
def checkpoint_beside(
    output: Path, scene: "Scene", *inputs: Path | None, resume: bool, force: bool
) -> Iterator["Checkpoint"]:
    """The checkpoint lasts until the block ends, and so until the result is safely written."""
    from hsi_models.results.inputs import check_inputs_survive
    from hsi_models.results.staging import check_destination

    check_inputs_survive(output, scene.source, inputs)
    check_destination(output, force=force)
    checkpoint = _checkpoint_of(output)
    if resume and not checkpoint.exists():
        warn(f"there is no checkpoint in {checkpoint.folder}, so the run starts from the beginning")
    if checkpoint.exists() and not resume:
        if not force:
            raise InputError(
                f"{checkpoint.folder} holds an unfinished run; "
                "go on with it by adding --resume, or start again with --force"
            )
        checkpoint.clear()
    try:
        with checkpoint:
            yield checkpoint
    except KeyboardInterrupt:
        if checkpoint.exists():
            warn("the work so far is kept; add --resume to the same command to go on")
        raise


def scene_to_resume(scene: "Scene", output: Path) -> "Scene":
    """The scene as the release that made the checkpoint read it."""
    from hsi_models.scale.checkpoint import RELEASE_WITHOUT_DRIVERS

    shape = _checkpoint_of(output).scene_shape(RELEASE_WITHOUT_DRIVERS)
    return scene if shape is None else without_driver(scene, shape)


def _checkpoint_of(output: Path) -> "Checkpoint":
    from hsi_models.scale.checkpoint import Checkpoint

    return Checkpoint(f"{output.resolve()}.checkpoint")
