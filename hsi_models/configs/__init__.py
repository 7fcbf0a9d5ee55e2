"""HUT-AMP and its variants, as configs. Each constant of the default stands in default.toml."""

import tomllib
from functools import cache, reduce
from operator import getitem
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parent


def shipped(path: str, config: str = "default") -> Any:
    """The value at a dotted path in a shipped config. The plugins take their defaults from it."""
    return reduce(getitem, path.split("."), _read(config))


@cache
def _read(config: str) -> dict[str, Any]:
    return tomllib.loads((FOLDER / f"{config}.toml").read_text(encoding="utf-8"))
