"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from hsi_models.cli.info import info
from hsi_models.cli.scene_options import open_scene

WRITING = "Writing the result"


class Format(StrEnum):
    ENVI = "envi"
    MATLAB = "matlab"


Config = Annotated[
    str,
    typer.Option(
        metavar="NAME|FILE",
        help="default, intimate, concentrations, hut-amp[-iid], hut-ep[-iid], or a TOML file.",
    ),
]
Seed = Annotated[int, typer.Option(metavar="S", min=0, help="The same seed gives the same result.")]
ResultFolder = Annotated[
    Path, typer.Argument(metavar="RESULT", help="A result folder, or its run.json.")
]
Output = Annotated[
    Path,
    typer.Option(
        "-o", "--output", metavar="DIR", help="The folder to write.", rich_help_panel=WRITING
    ),
]
Force = Annotated[
    bool, typer.Option("--force", help="Replace an earlier result.", rich_help_panel=WRITING)
]
Formats = Annotated[
    list[Format] | None,
    typer.Option(
        "--format",
        metavar="|".join(Format),
        case_sensitive=False,
        help="Add a copy in this format. May be repeated.",
        rich_help_panel=WRITING,
    ),
]


def takes_scene(command: Callable[..., None]) -> Callable[..., None]:
    """Put the SCENE argument and reading flags of `hutamp info` in the place of `scene`."""
    borrowed = list(inspect.signature(info).parameters.values())
    parameters = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for name, own in inspect.signature(command).parameters.items()
        for parameter in (borrowed if name == "scene" else [own])
    ]

    @functools.wraps(command)
    def with_scene(**arguments: Any) -> None:
        scene = open_scene(**{flag.name: arguments.pop(flag.name) for flag in borrowed})
        command(scene=scene, **arguments)

    with_scene.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_scene.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_scene
