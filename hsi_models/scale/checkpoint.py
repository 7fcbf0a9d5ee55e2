"""What a long run has done so far: its model in a JSON file, and an .npz file for each window.

Every file appears whole or not at all, so a run may be killed at any moment.
"""

import hashlib
import json
import logging
import os
import secrets
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.results.record import MAPS, Map
from hsi_models.scale.windows import Window
from turbograph.foundation.files import remove, replacing

FORMAT_VERSION = 1
RELEASE_WITHOUT_DRIVERS = "0.1.0"
_STATE = "hutamp-checkpoint.json"
_OWN_FILES = ("hutamp-window-*.npz", "hutamp-marker-*", ".turbograph-*.partial", _STATE)
_START_AGAIN = "delete it to start again"


@dataclass(frozen=True)
class WindowStore:
    folder: Path
    run: str
    """In each file's name, so that a straggler from another run cannot pass its maps off."""

    def save(self, window: Window, layers: Mapping[str, Map]) -> None:
        with replacing(self._path(window)) as file:
            np.savez(file, **layers)  # type: ignore[arg-type]

    def load(self, window: Window) -> dict[str, Map] | None:
        """None if it is not there, or fails its checksum, as it may after a power cut."""
        try:
            with self._path(window).open("rb") as file, np.load(file) as stored:
                return {name: stored[name] for name in MAPS}
        except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
            return None

    def holding(self, windows: Iterable[Window]) -> set[Window]:
        """By listing, since NFS would remember that a file was missing after a worker wrote it."""
        paths = set(self.folder.iterdir())
        return {window for window in windows if self._path(window) in paths}

    def _path(self, window: Window) -> Path:
        return self.folder / "hutamp-window-{}-{}-{}-{}-{}.npz".format(self.run, *window)


class Checkpoint:
    """A context that clears the folder when its outermost use ends without an error."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).expanduser().resolve()
        self._depth = 0
        self._used = False

    def __enter__(self) -> "Checkpoint":
        self._depth += 1
        return self

    def __exit__(self, error: type[BaseException] | None, *details: object) -> None:
        self._depth -= 1
        if self._used and not self._depth and (error is None or not self.exists()):
            try:
                self.clear()
            except OSError as problem:  # No reason to lose a finished run.
                logging.getLogger("hsi_models").warning(
                    "%s could not be removed (%s); delete it yourself.", self.folder, problem
                )

    def exists(self) -> bool:
        """Whether there is anything to resume."""
        return (self.folder / _STATE).is_file()

    def scene_shape(self, release: str) -> tuple[int, ...] | None:
        """That of its scene, if there is a checkpoint and `release` made it."""
        stored = self._read()["arguments"] if self.exists() else {}
        return tuple(stored["scene"][0]) if stored.get("release") == release else None

    def clear(self) -> None:
        """Remove a checkpoint's own files, and the folder if that leaves it empty."""
        for pattern in _OWN_FILES:
            for path in self.folder.glob(pattern):
                remove(path)
        with suppress(OSError):
            self.folder.rmdir()

    def open(self, arguments: Mapping[str, Any]) -> None:
        """Make the folder, or refuse what it holds if that came from other `arguments`."""
        self._arguments = json.loads(json.dumps({**arguments, "release": _release()}))
        self._state = self._read() if self.exists() else None
        stored = self._state["arguments"] if self._state else self._arguments
        names = dict.fromkeys([*self._arguments, *stored])
        if self.other_release:
            # A config's name may mean another graph by now, and there may be new options.
            names = {name: None for name in stored if name not in ("release", "config")}
        for name in names:
            then, now = stored.get(name), self._arguments.get(name)
            if then != now and not (self.other_release and name == "known" and _alike(then, now)):
                reading = self._reading_remedy if name in ("scene", "band list") else ""
                raise InputError(
                    f"the checkpoint {self.folder} was made with another {name}; "
                    f"resume with the same{reading}, or {_START_AGAIN}"
                )
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with self.marker():
                self._used = True
        except OSError as error:
            raise InputError(
                f"cannot keep a checkpoint in {self.folder} ({error.strerror}); "
                "choose another folder"
            ) from None

    @property
    def other_release(self) -> str | None:
        """The release that made it, unless that is this one."""
        release = self._state["arguments"]["release"] if self._state else None
        return None if release == _release() else release

    @property
    def config(self) -> dict[str, Any]:
        """The graph that its model belongs to."""
        return dict((self._state["arguments"] if self._state else self._arguments)["config"])

    @property
    def learned(self) -> dict[str, Any] | None:
        """What `remember` was given, for whatever scene."""
        return self._state["learned"] if self._state else None

    def recall(self, fingerprint: str) -> dict[str, Any] | None:
        """What `remember` was given, if it has been called for this scene."""
        if self._state and self._state["fingerprint"] != fingerprint:
            raise InputError(
                f"the checkpoint {self.folder} was made from other data; "
                f"resume with the same scene, window and mask{self._reading_remedy}, "
                f"or {_START_AGAIN}"
            )
        return self.learned

    def remember(self, fingerprint: str, learned: Mapping[str, Any]) -> None:
        state = {"arguments": self._arguments, "fingerprint": fingerprint, "learned": learned}
        self._state = {"format_version": FORMAT_VERSION, "digest": _digest(state), **state}
        with replacing(self.folder / _STATE) as file:
            file.write(json.dumps(self._state).encode())
            file.flush()
            os.fsync(file.fileno())

    def windows(self) -> WindowStore:
        assert self._state is not None, "windows belong to a model, so remember one first"
        # Another release's windows are mapped again, so that no seam shows between the two.
        run = {"state": self._state["digest"], "release": _release()}
        return WindowStore(self.folder, _digest(run))

    @contextmanager
    def marker(self) -> Iterator[Path]:
        """A new file, by which another process can tell that it sees this same folder."""
        path = self.folder / f"hutamp-marker-{secrets.token_hex(4)}"
        path.touch()
        try:
            yield path
        finally:
            remove(path)

    @property
    def _reading_remedy(self) -> str:
        if self.other_release != RELEASE_WITHOUT_DRIVERS:
            return ""
        return (
            f" (release {self.other_release} read EMIT and NEON files as --band-axis 2 or "
            "band_axis=2 does; for another file that it read differently, finish with that release)"
        )

    def _read(self) -> dict[str, Any]:
        try:
            state: dict[str, Any] = json.loads((self.folder / _STATE).read_bytes())
            newer = state["format_version"] > FORMAT_VERSION
            parts = ("arguments", "fingerprint", "learned")
            whole = newer or state["digest"] == _digest({part: state[part] for part in parts})
        except (ValueError, KeyError, TypeError, RecursionError):
            newer = whole = False
        if newer:
            raise InputError(
                f"the checkpoint {self.folder} has format version {state['format_version']}, and "
                f"this release reads up to {FORMAT_VERSION}; upgrade turbograph-hsi"
            )
        if not whole:
            raise InputError(f"the checkpoint {self.folder} is damaged; {_START_AGAIN}")
        return state


def _alike(then: Mapping[str, Any] | None, now: Mapping[str, Any] | None) -> bool:
    """Whether known spectra differ by no more than two releases' ways of resampling a library."""
    if not then or not now or list(then) != list(now):
        return False
    pairs = ((np.array(then[name], float), np.array(now[name], float)) for name in then)
    return all(
        old.shape == new.shape and np.nansum((old - new) ** 2) <= 0.05**2 * np.nansum(old**2)
        for old, new in pairs
    )


def _digest(data: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:16]


def _release() -> str:
    return version("turbograph-hsi")
