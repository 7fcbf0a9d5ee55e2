"""Configs as TOML files."""

import codecs
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import entry_points
from importlib.resources import files
from pathlib import Path
from typing import Any

import tomli_w

from turbograph.configuration.config import Config, check_format
from turbograph.configuration.rewiring import merged, without
from turbograph.foundation.complaints import suggest
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.files import replacing

ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | Config
_DEEPEST = 32
_TOO_DEEP = f"is nested over {_DEEPEST} deep; flatten it"


def load_config(source: ConfigSource, *, folders: Iterable[Path] = ()) -> Config:
    """Read a config, resolve what it ``extends``, and validate all that needs no data.

    A config that names a plugin imports it, and so runs its code: load only configs that you trust.

    Parameters
    ----------
    source : str, path, dict or Config
        A TOML file, its contents as a dict, or the name of an installed config.
    folders : iterable of Path
        Further places in which to look for a name, as ``NAME.toml``.

    Returns
    -------
    Config

    Raises
    ------
    ConfigError
        If the file cannot be read, or a key, a plugin, a wire or the schedule is wrong.

    Examples
    --------
    >>> config = load_config(
    ...     {
    ...         "subgraphs": {"y": {"type": "GaussianChannel"}, "x": {"type": "GaussMarkovChain"}},
    ...         "wires": [["y.signal", "x.values"]],
    ...         "first_messages": {"y.signal": "flat"},
    ...         "schedule": {"steps": ["y", "x"]},
    ...     }
    ... )
    >>> config.build(observations=[1.0, 2.0, 4.0]).step().iteration
    1
    """
    if isinstance(source, Config):
        return source
    named = {
        path.stem: path
        for folder in (*_installed_folders(), *folders)
        for path in folder.glob("*.toml")
    }
    if isinstance(source, Mapping):
        return Config.from_dict(_resolve(source, Path(), named, ()))
    path = _locate(source, Path(), named)
    data = read_toml(path)
    try:
        return Config.from_dict(_resolve(data, path.parent, named, (path.resolve(),)))
    except ConfigError as error:
        raise type(error)(f"{path.name}: {error}") from None


def save_config(config: Config, path: str | os.PathLike[str]) -> None:
    """Write a config as TOML, in full, so that it extends no other.

    Parameters
    ----------
    config : Config
    path : str or path
        A file that is there already is replaced, and only once the new one is whole.
    """
    with replacing(path) as file:
        tomli_w.dump(config.to_dict(), file)


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file as editors save it: with any line ends, and any byte-order mark."""
    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        return tomllib.loads(text)
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None
    except RecursionError:
        raise ConfigError(f"{path.name} {_TOO_DEEP}") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise ConfigError(f"{path.name} is not UTF-8 at line {line}; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        problem = f"{error}{_lookalike(text, str(error))}"
        raise ConfigError(f"{path.name} is not valid TOML: {problem}") from None
    except ValueError:  # Python refuses to convert thousands of digits.
        raise ConfigError(f"{path.name} has a number that is too long; shorten it") from None


def _lookalike(text: str, complaint: str) -> str:
    """Text pasted from a page has spaces and quotes that look right, so name the one at fault."""
    if place := re.search(r"line (\d+), column (\d+)", complaint):
        character = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if not character.isascii():
            return f"; retype the {unicodedata.name(character, 'character').lower()} there"
    return ""


@cache
def _installed_folders() -> tuple[Path, ...]:
    """A package offers the TOML files in it through the entry-point group `turbograph.configs`."""
    packages = entry_points(group="turbograph.configs")
    return tuple(Path(str(files(entry.value))) for entry in packages)


def _locate(source: str | os.PathLike[str], folder: Path, named: Mapping[str, Path]) -> Path:
    if isinstance(source, str) and source in named:
        return named[source]
    if (path := folder / source).is_file():
        return path
    name = os.fspath(source)
    raise ConfigError(f"{name!r} is neither a config's name nor a file; {suggest(name, named)}")


def _check_depth(data: Mapping[str, Any]) -> None:
    """Level by level, since whatever recurses through a config is what this protects."""
    level: list[Any] = [data]
    for _ in range(_DEEPEST):
        inner = (item.values() if isinstance(item, Mapping) else item for item in level)
        nested = (x for items in inner for x in items if isinstance(x, Mapping | list | tuple))
        level = list({id(item): item for item in nested}.values())
    if level:
        raise ConfigError(f"the config {_TOO_DEEP}")


def _resolve(
    data: Mapping[str, Any], folder: Path, named: Mapping[str, Path], seen: tuple[Path, ...]
) -> dict[str, Any]:
    """Lay `data` over the config that it extends."""
    _check_depth(data)
    check_format(data)
    own = {key: value for key, value in data.items() if key not in ("extends", "remove")}
    if "extends" not in data:
        if "remove" in data:
            raise ConfigError("remove takes parts out of another config; name that with extends")
        return own
    if not isinstance(data["extends"], str):
        raise ConfigError("extends must be the name or the path of one config")
    path = _locate(data["extends"], folder, named)
    if path.resolve() in seen:
        raise ConfigError(f"{path.name} extends itself; break the circle")
    if len(seen) > _DEEPEST:
        raise ConfigError(f"over {_DEEPEST} configs extend one another; merge some of them")
    base = _resolve(read_toml(path), path.parent, named, (*seen, path.resolve()))
    return dict(merged(without(base, data["remove"]) if "remove" in data else base, own))
