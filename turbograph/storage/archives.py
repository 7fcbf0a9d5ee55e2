"""The inputs and the outcome of `turbograph run`, as NumPy archives."""

import tomllib
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from turbograph.configuration.config import Config
from turbograph.core.engine import Engine
from turbograph.distributions.messages import Bernoulli, ComplexGaussian, Gaussian, Message
from turbograph.foundation.complaints import describe, suggest
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.files import replacing
from turbograph.foundation.parameters import Parameters

FORMAT = 1
_FORMAT_KEY = "turbograph.format"


def gather_inputs(config: Config, archive: Path | None, settings: Iterable[str]) -> dict[str, Any]:
    """The arrays in `archive`, overridden by `name=value` settings.

    Keys such as `start.mean` and `start.variance` make up the first message named `start`.
    """
    inputs = _read(archive) if archive else {}
    known = config.input_names()
    for setting in settings:
        name, value = _parse(setting)
        if name.partition(".")[0] not in known:
            raise ConfigError(f"the config takes no input {name!r}; {suggest(name, known)}")
        inputs[name] = value
    ports = config.wiring().ports
    for address, name in config.first_messages.items():
        prefix = f"{name}."
        fields = {key.removeprefix(prefix): inputs[key] for key in inputs if key.startswith(prefix)}
        if fields:
            inputs[name] = _message(name, ports[address].receives, fields)
    return {name: value for name, value in inputs.items() if name in known}


def write_outcome(engine: Engine, config: Config, path: Path) -> None:
    """Save the belief at every port, the parameters, the history and the config."""
    arrays: dict[str, Any] = {
        _FORMAT_KEY: FORMAT,
        "converged": engine.converged,
        "config": config.model_dump_json(),
    }
    for address in engine.graph.ports:
        try:
            product = engine.belief(address)
        except ConfigError:
            product = None
        if isinstance(product, Bernoulli):
            arrays[f"{address}.probability"] = product.probability
        elif product is not None:
            arrays.update(_flatten(address, product))
        elif address in engine.received:
            arrays.update(_flatten(f"received.{address}", engine.received[address]))
    for name, subgraph in engine.graph.subgraphs.items():
        arrays.update(_flatten(f"parameters.{name}", subgraph.parameters))
    for key in {key: None for row in engine.history for key in row}:
        arrays[f"history.{key}"] = [row.get(key, np.nan) for row in engine.history]
    with replacing(path) as file:
        np.savez(file, **arrays)


def _read(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                arrays = {name: np.asarray(archive[name]) for name in archive}
        except (zipfile.BadZipFile, zlib.error, EOFError, ValueError) as error:
            raise ConfigError(
                f"{path} is not an .npz of plain arrays ({error}); write one with numpy.savez"
            ) from None
    inputs = {name: array if array.ndim else array.item() for name, array in arrays.items()}
    if (version := inputs.get(_FORMAT_KEY, FORMAT)) > FORMAT:
        raise ConfigError(
            f"{path}: format {version} is newer than {FORMAT}; upgrade turbograph-hsi"
        )
    return inputs


def _parse(setting: str) -> tuple[str, Any]:
    name, equals, text = (part.strip() for part in setting.partition("="))
    if not (name and equals):
        raise ConfigError(f"{setting!r} sets nothing; write it as NAME=VALUE")
    try:
        return name, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        raise ConfigError(
            f'cannot read {setting!r}; write the value as in TOML: 3, 0.5, true, [8, 8], "text"'
        ) from None


def _message(name: str, wanted: type[Message], fields: Mapping[str, Any]) -> Message:
    kind = wanted
    if issubclass(Gaussian, wanted):
        kind = ComplexGaussian if np.iscomplexobj(fields.get("mean", 0.0)) else Gaussian
    try:
        return kind(**fields)
    except ValidationError as error:
        raise ConfigError(f"the message {name!r}: {describe(error, kind.model_fields)}") from None


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Leave out what only a pickle could hold."""
    if isinstance(value, Parameters):
        for field, inner in value:
            yield from _flatten(f"{name}.{field}", inner)
    elif isinstance(value, np.ndarray | np.number | complex | float | int | str):
        yield name, value
