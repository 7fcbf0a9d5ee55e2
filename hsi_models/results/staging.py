"""Make a result folder appear whole or not at all."""

import ctypes
import glob
import os
import secrets
import shutil
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hsi_models.errors import InputError
from hsi_models.results.run_file import read_run_file

FILE_MANAGER_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
# Statistics and overviews that a GIS leaves beside a raster. They would misdescribe a new one.
_SIDECARS = ("", ".aux.xml", ".ovr")
_LOCK = ".lock"


def check_destination(destination: str | os.PathLike[str], *, force: bool = False) -> None:
    """Raise InputError unless `staged_folder` could write there. Call it before long work."""
    target = Path(destination).resolve()
    if target.exists():
        _check_replaceable(target, str(destination), force)
    parent = next((folder for folder in target.parents if folder.exists()), None)
    if parent is None:
        raise InputError(f"there is no drive {target.anchor}; connect it, or choose another")
    # Not by `tempfile`, which on Windows retries in a denied folder without end.
    probe, problem = parent / f".hutamp-{secrets.token_hex(4)}", f"cannot write in {parent}"
    try:
        probe.mkdir()
        problem = f"{destination} cannot be a folder's name"
        (probe / target.relative_to(parent)).mkdir(parents=True)
    except OSError as error:
        raise InputError(f"{problem} ({error.strerror}); choose another output folder") from None
    finally:
        shutil.rmtree(probe, ignore_errors=True)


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
                _rename(staging, target)
                return
            # Checked again, because the folder may have changed during a long run.
            _check_replaceable(target, str(destination), force)
            _keep_additions(target, staging)
            _exchange(staging, target)
    finally:
        _discard(staging)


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
    if os.path.ismount(target) or Path.cwd().resolve().is_relative_to(target):
        raise InputError(
            f"{shown} is a mount point or holds the working directory, so it cannot be replaced "
            f"in one step; name a folder inside it, such as {Path(shown, 'result')}"
        )
    if not os.access(target, os.W_OK):
        raise InputError(f"{shown} is read-only; choose another output folder")
    if sys.platform == "win32":
        # One open file pins the whole folder. Giving a file its own name again finds that out.
        for path in filter(Path.is_file, target.rglob("*")):
            try:
                _rename(path, path)
            except OSError as error:
                raise InputError(f"{path} cannot be replaced: {error.strerror}") from None


def _is_empty(folder: Path) -> bool:
    return all(entry.name in FILE_MANAGER_LITTER for entry in folder.iterdir())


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
    # Links share the read-only flag, which Windows must clear to delete the earlier folder.
    if os.stat(source).st_mode & stat.S_IWRITE:
        with suppress(OSError):
            return os.link(source, destination)
    shutil.copy2(source, destination)


def _discard(folder: Path) -> None:
    if sys.platform == "win32":
        for path in folder.rglob("*"):
            with suppress(OSError):
                if not (mode := path.lstat().st_mode) & stat.S_IWRITE:
                    path.chmod(mode | stat.S_IWRITE)
    shutil.rmtree(folder, ignore_errors=True)


def _flush(folder: Path) -> None:
    """Put the files on disk before the rename. Network drives report a full disk only here."""
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("r+b") as file:
                os.fsync(file.fileno())


def _rename(source: Path, target: Path) -> None:
    from turbograph.foundation.files import rename  # `load_result` need not wait for turbograph.

    rename(source, target)


def _exchange(staging: Path, target: Path) -> None:
    """Swap two folders: in one step where the system can, and otherwise by renaming."""
    if _exchange_atomically(staging, target):
        return
    # A kill between these renames leaves the earlier result whole, under a visible name.
    earlier = target.with_name(f"{target.name}.earlier-{secrets.token_hex(4)}")
    try:
        _rename(target, earlier)
        _rename(staging, target)
    finally:
        if earlier.exists():
            _rename(earlier, staging if target.exists() else target)


def _exchange_atomically(first: Path, second: Path) -> bool:
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    at_cwd, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    return swap is not None and swap(at_cwd, bytes(first), at_cwd, bytes(second), exchange) == 0


@contextmanager
def _claimed(folder: Path) -> Iterator[bool]:
    """Hold a lock that ends with this process, and yield whether it was granted."""
    if sys.platform == "win32":
        with _claimed_by_file(folder.with_name(folder.name + _LOCK)) as granted:
            yield granted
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


@contextmanager
def _claimed_by_file(lock: Path) -> Iterator[bool]:
    """Windows will not delete an open file. Inside the folder, it would stop the rename too."""
    with ExitStack() as stack:
        granted = False
        with suppress(OSError):
            lock.unlink(missing_ok=True)
            stack.callback(_remove_lock, lock)
            stack.enter_context(lock.open("xb"))
            granted = True
        yield granted


def _remove_lock(lock: Path) -> None:
    with suppress(OSError):
        lock.unlink()


def _remove_abandoned(parent: Path, prefix: str) -> None:
    """Clear away what killed runs left. A living run holds the lock on its folder."""
    names = {path.name.removesuffix(_LOCK) for path in parent.glob(glob.escape(prefix) + "*")}
    for folder in map(parent.joinpath, names):
        with suppress(OSError), _claimed(folder) as abandoned:
            if abandoned:
                _discard(folder)
