"""An experiment as a validated TOML file."""

from __future__ import annotations

from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, ValidationError, field_validator, model_validator

from hsi_models.errors import InputError
from hsi_models.experiments.measures import MEASURES, STATISTICS
from hsi_models.experiments.methods import SparseNmf, TotalVariation
from hsi_models.experiments.scenes import SCENE, AnyScene, Table
from turbograph import ConfigError
from turbograph.foundation.complaints import describe, suggest
from turbograph.storage.config_files import read_toml

FORMAT = 1

Level = str | bool | int | float
Sweep = dict[str, Annotated[list[Level], Field(min_length=1)]]
Point = tuple[str, ...]
"""One level of each swept setting, as text."""


class Quoted(Table):
    """Figures that the paper reports for a method that is not run here."""

    method: str
    at: dict[str, Level]
    values: dict[str, float]


class Quick(Table):
    """What the quick size changes."""

    trials: int = Field(ge=1)
    methods: list[str] | None = None
    sweep: Sweep = Field(default_factory=dict)


class Experiment(Table):
    format: Literal[1]
    description: str
    note: str = ""
    """Printed under the table."""
    scene: dict[str, Any]
    sweep: Sweep = Field(default_factory=dict)
    """Settings of the scene. Every combination of their levels is run."""
    methods: list[str] = Field(min_length=1)
    trials: int = Field(ge=1)
    seed: int = Field(0, ge=0)
    """Trial k uses seed + k, for the scene and for every method."""
    columns: list[str] = Field(min_length=1)
    """Each is `measure` for its median over trials, or `measure:statistic`."""
    figure: Literal["lines", "grid", "dots", "maps", "sheet"] = "dots"
    configs: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Graph configs that `methods` may name."""
    sunsal_tv: TotalVariation = TotalVariation()
    l12_nmf: SparseNmf = SparseNmf()
    quoted: list[Quoted] = Field(default_factory=list)
    peers: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """By level of the first swept setting, the SAD and RMSE against which `score` is taken."""
    leave_one_out: bool = False
    """Whether to score each of those levels by the method that does best on the others."""
    quick: Quick | None = None
    """Without it, there is only the full size."""

    @field_validator("methods", "columns")
    @classmethod
    def _once_each(cls, names: list[str]) -> list[str]:
        return list(dict.fromkeys(names))

    @field_validator("columns")
    @classmethod
    def _known_columns(cls, columns: list[str]) -> list[str]:
        for column in columns:
            name, statistic = split_column(column)
            for word, known in ((name, MEASURES), (statistic, STATISTICS)):
                if word not in known:
                    raise ValueError(f"{word!r} is unknown; {suggest(word, known)}")
        return columns

    @model_validator(mode="after")
    def _sweep_fits(self) -> Self:
        if self.figure == "grid" and len(self.sweep) != 2:
            raise ValueError("a grid figure needs two swept settings; choose another figure")
        if self.figure == "lines" and not self.sweep:
            raise ValueError("a lines figure needs a swept setting; choose another figure")
        if any(quoted.at.keys() - self.sweep.keys() for quoted in self.quoted):
            raise ValueError("`at` of a quoted row names a setting that is not swept; remove it")
        self.scenes()
        return self

    def scenes(self) -> dict[Point, AnyScene]:
        try:
            return {
                as_point(levels): SCENE.validate_python(
                    self.scene | dict(zip(self.sweep, levels, strict=True))
                )
                for levels in product(*self.sweep.values())
            }
        except ValidationError as error:
            keys = {key for kind in get_args(AnyScene) for key in kind.model_fields}
            raise ValueError(f"scene: {describe(error, keys)}") from None

    def changed(self, **changes: Any) -> Experiment:
        """A validated copy. Changes that are None are ignored."""
        given = {key: value for key, value in changes.items() if value is not None}
        return _validated(dict(self) | given)

    def at_quick_size(self) -> Experiment:
        if (quick := self.quick) is None:
            return self
        return self.changed(
            trials=quick.trials, methods=quick.methods, sweep=self.sweep | quick.sweep
        )


def split_column(column: str) -> tuple[str, str]:
    name, _, statistic = column.partition(":")
    return name, statistic or "median"


def as_point(levels: Any) -> Point:
    return tuple(f"{level:.12g}" if isinstance(level, float) else str(level) for level in levels)


def built_in() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).with_name("configs").glob("*.toml"))}


def load_experiment(source: str) -> Experiment:
    """Load a built-in experiment by name, or a TOML file."""
    path = built_in().get(source, Path(source))
    if not path.is_file():
        raise InputError(
            f"{source!r} is neither an experiment nor a file; {suggest(source, built_in())}"
        )
    try:
        data = read_toml(path)
    except ConfigError as error:
        raise InputError(str(error)) from None
    if isinstance(version := data.get("format"), int) and version > FORMAT:
        raise InputError(f"{path.name} has format {version}, not {FORMAT}; upgrade turbograph-hsi")
    return _validated(data, f"{path.name}: ")


def _validated(data: dict[str, Any], place: str = "") -> Experiment:
    try:
        return Experiment.model_validate(data)
    except ValidationError as error:
        tables = (Experiment, Quoted, SparseNmf, TotalVariation)
        keys = {key for kind in tables for key in kind.model_fields}
        raise InputError(place + describe(error, keys)) from None
