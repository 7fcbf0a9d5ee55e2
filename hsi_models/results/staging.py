"""Make a result folder appear whole or not at all."""

import ctypes
import glob
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hsi_models.errors import InputError
from hsi_models.results.run_file import read_run_file

_FILE_MANAGER_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
# Statistics and overviews that a GIS leaves beside a raster. They would misdescribe a new one.
_SIDECARS = ("", ".aux.xml", ".ovr")


def check_destination(destination: str | os.PathLike[str], *, force: bool = False) -> None:
    """Raise InputError unless `staged_folder` could write there. Call it before long work."""
    target = Path(destination).resolve()
    if target.exists():
        _check_replaceable(target, str(destination), force)
    parent = next(folder for folder in target.parents if folder.exists())
    try:
        os.rmdir(tempfile.mkdtemp(dir=parent, prefix=".hutamp-"))
    except OSError as error:
        raise InputError(
            f"cannot write in {parent} ({error.strerror}); choose another output folder"
        ) from None


@contextmanager
def staged_folder(destination: str | os.PathLike[str], *, force: bool = False) -> Iterator[Path]:
    """Yield an empty hidden folder that becomes `destination` if the block ends without error.

    With `force` it replaces an earlier result, and keeps the files that others added to that.
    """
    check_destination(destination, force=force)
    target = Path(destination).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".{target.name[:40]}.hutamp-partial-"
    _remove_abandoned(target.parent, prefix)
    staging = target.with_name(prefix + secrets.token_hex(4))
    staging.mkdir()
    try:
        with _claimed(staging):
            yield staging
            _flush(staging)
            if not target.exists():
                staging.rename(target)
                return
            # Checked again, because the folder may have changed during a long run.
            _check_replaceable(target, str(destination), force)
            _keep_additions(target, staging)
            _exchange(staging, target)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _check_replaceable(target: Path, shown: str, force: bool) -> None:
    if not target.is_dir():
        raise InputError(f"{shown} is a file; name a folder for the output")
    if not _is_empty(target):
        try:
            read_run_file(target)
        except InputError:
            raise InputError(
                f"{shown} is neither empty nor a result folder that this release can read, "
                "so not even --force replaces it; name a new folder"
            ) from None
        if not force:
            raise InputError(
                f"{shown} already holds a result; name a new folder, or replace it with --force "
                "(force=True in Python)"
            )
    if target.is_mount() or Path.cwd().is_relative_to(target):
        raise InputError(
            f"{shown} is a mount point or holds the working directory, so it cannot be replaced "
            f"in one step; name a folder inside it, such as {Path(shown, 'result')}"
        )
    if not os.access(target, os.W_OK):
        raise InputError(f"{shown} is read-only; choose another output folder")


def _is_empty(folder: Path) -> bool:
    return all(entry.name in _FILE_MANAGER_LITTER for entry in folder.iterdir())


def _keep_additions(old: Path, new: Path) -> None:
    """Link into `new` whatever is in `old` and is no part of the earlier result."""
    files = () if _is_empty(old) else read_run_file(old).files
    superseded = {old / (name + suffix) for name in files for suffix in _SIDECARS}
    superseded |= {old / path.relative_to(new) for path in new.rglob("*") if path.is_file()}
    superseded |= {
        folder
        for folder in {(old / name).parent for name in files}
        if folder.is_dir() and superseded.issuperset(folder.iterdir())
    }
    shutil.copytree(
        old,
        new,
        symlinks=True,
        ignore=lambda folder, names: [name for name in names if Path(folder, name) in superseded],
        copy_function=_link_or_copy,
        dirs_exist_ok=True,
    )
    os.utime(new)


def _link_or_copy(source: str, destination: str) -> None:
    try:
        os.link(source, destination)
    except OSError:
        shutil.copy2(source, destination)


def _flush(folder: Path) -> None:
    """Put the files on disk before the rename. Network drives report a full disk only here."""
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("r+b") as file:
                os.fsync(file.fileno())


def _exchange(staging: Path, target: Path) -> None:
    """Swap two folders: in one step where the system can, and otherwise by renaming."""
    if _exchange_atomically(staging, target):
        return
    # A kill between these renames leaves the earlier result whole, under a visible name.
    earlier = target.with_name(f"{target.name}.earlier-{secrets.token_hex(4)}")
    try:
        target.rename(earlier)
        staging.rename(target)
    finally:
        if earlier.exists():
            earlier.rename(staging if target.exists() else target)


def _exchange_atomically(first: Path, second: Path) -> bool:
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    at_cwd, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    return rename is not None and rename(at_cwd, bytes(first), at_cwd, bytes(second), exchange) == 0


@contextmanager
def _claimed(folder: Path) -> Iterator[bool]:
    """Hold a lock that ends with this process, and yield whether it was granted."""
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        granted = False
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            granted = True
        yield granted
    finally:
        os.close(descriptor)


def _remove_abandoned(parent: Path, prefix: str) -> None:
    """Clear away what killed runs left. A living run holds the lock on its folder."""
    for folder in parent.glob(glob.escape(prefix) + "*"):
        with suppress(OSError), _claimed(folder) as abandoned:
            if abandoned:
                shutil.rmtree(folder)
