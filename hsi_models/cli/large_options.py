"""The flags for large scenes, shared by the commands that map one."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hsi_models.cli.display import warn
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
def checkpoint_beside(output: Path, *, resume: bool, force: bool) -> Iterator["Checkpoint"]:
    """The checkpoint lasts until the block ends, and so until the result is safely written."""
    from hsi_models.results.staging import check_destination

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
    """The scene as the checkpoint saw it. Release 0.1.0 read EMIT's swath, and NEON unscaled."""
    from hsi_models.io.products.lookup import LookupStore
    from hsi_models.io.reading import read_scene
    from hsi_models.scale.checkpoint import RELEASE_WITHOUT_DRIVERS

    shape = _checkpoint_of(output).scene_shape(RELEASE_WITHOUT_DRIVERS)
    is_mapped, is_scaled = isinstance(scene.data.store, LookupStore), scene.data.gain is not None
    if shape and scene.source and (is_mapped or is_scaled):
        source = scene.source | {"band_axis": 2}
        if "window" in source:  # An open end was recorded as the map's edge, not the swath's.
            spans = zip(source["window"], scene.data.store.shape, strict=False)
            source["window"] = [(a, None if b == edge else b) for (a, b), edge in spans]
        with suppress(InputError):  # from a format that has no axes to name
            stored = read_scene(**source)
            if stored.shape == shape and (is_mapped or stored.data.gain is None):
                warn(
                    f"the checkpoint is from release {RELEASE_WITHOUT_DRIVERS}, so the scene is "
                    "read as it was then, with --band-axis 2; start again for georeferenced maps"
                )
                return stored
    return scene


def _checkpoint_of(output: Path) -> "Checkpoint":
    from hsi_models.scale.checkpoint import Checkpoint

    return Checkpoint(f"{output.resolve()}.checkpoint")
