"""Write a file whole or not at all, on Windows too."""

import errno
import os
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from turbograph.foundation.errors import ConfigError

_IN_USE = "it is open in another program, or protected; close it there, or choose another place"
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)


def try_writing(folder: Path) -> None:
    """Raise OSError unless a file can be made in `folder`.

    On Windows `os.access` approves of every folder, and so `tempfile` retries in a denied one
    two billion times.
    """
    probe = _partial_in(folder)
    try:
        probe.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from None
    remove(probe)


def rename(source: Path, target: Path) -> None:
    """Move a file or folder, over a file if one is there."""
    _patiently(lambda: os.replace(source, target), target if target.exists() else source)


def remove(path: Path) -> None:
    """Delete a file, if it is there."""
    _patiently(lambda: path.unlink(missing_ok=True), path)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise ConfigError if `replacing` would fail. Call it before long work."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise ConfigError(f"{path} is not a plain file; name a file to write")
    if not target.parent.is_dir():
        raise ConfigError(f"there is no folder {Path(path).parent}; make it first")
    if target.exists() and not os.access(target, os.W_OK):
        raise ConfigError(f"{path} cannot be written; choose another place")
    try:
        try_writing(target.parent)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
            raise
        raise ConfigError(f"{path} cannot be written; choose another place") from None


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a hidden file that becomes `path` if the block ends without error."""
    check_writable(path)
    target = Path(path).resolve()
    partial = _partial_in(target.parent)
    try:
        with partial.open("xb") as file:
            yield file
        rename(partial, target)
    finally:
        remove(partial)


def _partial_in(folder: Path) -> Path:
    return folder / f".turbograph-{secrets.token_hex(4)}.partial"


def _patiently(action: Callable[[], None], path: Path) -> None:
    """Windows will not move or delete an open file, and a virus scanner opens each new one."""
    if sys.platform != "win32":
        return action()
    for pause in (*_PAUSES, 0.0):
        try:
            return action()
        except PermissionError:
            time.sleep(pause)
    raise PermissionError(errno.EACCES, _IN_USE, str(path))
