"""run.json: how a result was found, and which files hold it."""

import json
import math
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field, PositiveInt, ValidationError

from hsi_models.errors import InputError
from hsi_models.results.findings import Calibration, Identity
from hsi_models.scenes.samples import Samples

FORMAT_VERSION = 1
RUN_FILE = "run.json"

# JSON has no NaN or infinity, and null could not tell them apart.
_NON_FINITE = "$float"


class StoredAxis(BaseModel):
    unit: str
    values: tuple[float, ...]
    is_assumed: bool = False


class RunFile(BaseModel):
    """The fields of `Result` that are not arrays, after a few that describe the folder."""

    format: Literal["hutamp-result"] = "hutamp-result"
    format_version: Literal[1] = 1
    written_by: str = Field(default_factory=lambda: f"turbograph-hsi {version('turbograph-hsi')}")
    files: tuple[str, ...]
    pixel_shape: Annotated[tuple[PositiveInt, ...], Field(min_length=1, max_length=2)]
    bands: PositiveInt

    names: tuple[str, ...]
    converged: bool
    warnings: tuple[str, ...]
    caveats: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    source: dict[str, Any] | None
    seed: int
    options: dict[str, Any]
    config: dict[str, Any]
    crs: str | None
    transform: Annotated[tuple[float, ...], Field(min_length=6, max_length=6)] | None
    gcps: tuple[tuple[float, float, float, float, float], ...] = ()
    rpcs: dict[str, float | list[float] | None] | None = None
    stored_axis: StoredAxis | None = Field(None, alias="axis")
    samples: Samples | None = None
    order_scores: dict[int, float]
    stored_orders: dict[int, list[list[float]]] = Field({}, alias="order_endmembers")
    history: tuple[dict[str, int | float], ...]
    model: dict[str, Any]
    calibration: Calibration | None = None
    identities: tuple[Identity | None, ...] = ()
    fraction_kind: str = ""
    """For whoever reads the file. It follows from the config and the calibration."""


def write_run_file(record: RunFile, folder: Path) -> None:
    text = json.dumps(_strict(record.model_dump(by_alias=True)), indent=1, allow_nan=False)
    (folder / RUN_FILE).write_text(text + "\n", encoding="utf-8")


def read_run_file(path: Path) -> RunFile:
    """Read a run.json, given its path or its folder's."""
    if path.is_dir():
        if not (path / RUN_FILE).is_file():
            raise InputError(
                f"{path} has no {RUN_FILE}, so it is not a result folder; "
                "name a folder that `hutamp unmix` wrote"
            )
        path = path / RUN_FILE
    elif not path.is_file():
        raise InputError(f"{path} does not exist; name a folder that `hutamp unmix` wrote")
    remedy = "restore it from a copy, or unmix the scene again"
    try:
        with path.open(encoding="utf-8-sig") as file:
            data = json.load(file, object_hook=_restore)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON ({error}); {remedy}") from None
    if not isinstance(data, dict) or data.get("format") != "hutamp-result":
        raise InputError(f"{path} was not written by hutamp; name a result folder")
    found = data.get("format_version")
    if isinstance(found, int) and found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {found}, and this release reads up to {FORMAT_VERSION}; "
            "upgrade turbograph-hsi"
        )
    try:
        return RunFile.model_validate(data)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"{path} is damaged ({fault['loc'][0]}: {fault['msg']}); {remedy}"
        ) from None


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {_NON_FINITE: str(value)}
    return str(value) if isinstance(value, Path) else value


def _restore(item: dict[str, Any]) -> Any:
    return float(str(item[_NON_FINITE])) if item.keys() == {_NON_FINITE} else item
