"""The flags of `hutamp unmix` for powders and solutions."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

import typer

from hsi_models.errors import InputError

_PANEL = "Powders and solutions"


def _angle(of: str) -> Any:
    text = f"With --config intimate, the angle of the {of} from the normal."
    return typer.Option(metavar="DEGREES", help=text, rich_help_panel=_PANEL)


Incidence = Annotated[float | None, _angle("light")]
Emergence = Annotated[float | None, _angle("view")]
Calibrate = Annotated[
    Path | None,
    typer.Option(
        metavar="TABLE",
        help="Give mass fractions, from samples of known composition or from the grains.",
        rich_help_panel=_PANEL,
    ),
]


def with_angles(config: str, **angles: float | None) -> Any:
    """The config, with those angles that are given in its transform."""
    from hsi_models.inference.settings import load_settings

    if not (given := {name: angle for name, angle in angles.items() if angle is not None}):
        return config
    settings = load_settings(config)
    if not all(hasattr(settings.transform, name) for name in given):
        raise InputError("--incidence and --emergence are for Hapke's model; add --config intimate")
    data = settings.graph.to_dict()
    data["application"]["transform"] |= given
    return data


def check_columns(compositions: dict[str, Any], names: Collection[str]) -> None:
    """Refuse, before the work, a column that no material of the result can be named after."""
    for column in next(iter(compositions.get("samples", compositions).values())):
        if column not in names and not re.fullmatch(r"material \d+", column):
            raise InputError(
                f"--calibrate has a column {column!r}, but no material has that name; give its "
                "spectrum with --known, or run without --calibrate and use the result's names"
            )
