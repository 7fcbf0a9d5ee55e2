"""Write a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from turbograph.errors import ConfigError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise ConfigError if `replacing` would fail. Call it before long work."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise ConfigError(f"{path} is not a plain file; name a file to write")
    if not target.parent.is_dir():
        raise ConfigError(f"there is no folder {Path(path).parent}; make it first")
    if not all(os.access(place, os.W_OK) for place in (target, target.parent) if place.exists()):
        raise ConfigError(f"{path} cannot be written; choose another place")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a hidden file that becomes `path` if the block ends without error."""
    check_writable(path)
    target = Path(path).resolve()
    partial = target.with_name(f".turbograph-{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as file:
            yield file
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
