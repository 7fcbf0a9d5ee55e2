"""Finished trials on disk, so that an interrupted experiment goes on where it stopped."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hsi_models.errors import InputError
from hsi_models.experiments.config import FORMAT, Point
from hsi_models.experiments.scenes import Table
from hsi_models.results.staging import FILE_MANAGER_LITTER
from hsi_models.scale.release import code_digest
from turbograph.foundation.files import remove, rename


class Trial(Table):
    key: str
    point: Point
    method: str
    seed: int
    values: dict[str, float]
    error: str | None = None
    """Why the method gave no answer."""


class Journal:
    """`trials.jsonl`: a line with the format, then a line for each trial. It only ever grows."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "trials.jsonl"
        self.trials: dict[str, Trial] = {}
        if self.path.is_file():
            self._read()
        elif folder.exists() and not _is_vacant(folder):
            raise InputError(f"{folder} holds something else than an experiment; name a new folder")

    def start(self) -> None:
        if not self.path.exists():
            with replacing(self.path) as partial:
                partial.write_text(json.dumps({"format": FORMAT}), encoding="utf-8")

    def add(self, trial: Trial) -> None:
        # The line break comes first, so that it also closes a line that a kill cut short.
        with self.path.open("a", encoding="utf-8") as file:
            file.write("\n" + trial.model_dump_json(exclude_none=True))
        self.trials[trial.key] = trial

    def _read(self) -> None:
        heading, *lines = self.path.read_bytes().split(b"\n")
        try:
            newer = json.loads(heading)["format"] > FORMAT
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{self.path} is not a record of trials; name a new folder") from None
        if newer:
            raise InputError(f"{self.path} has a newer format; upgrade turbograph-hsi")
        for line in lines:
            with suppress(ValidationError):  # A damaged trial is simply run again.
                trial = Trial.model_validate_json(line)
                self.trials[trial.key] = trial


def trial_key(*ingredients: Any) -> str:
    """Identify a trial by all that decides its result, so that a stale one is never reused."""

    def file_state(path: Path) -> list[Any]:
        status = path.stat()
        return [str(path.resolve()), status.st_size, status.st_mtime_ns]

    text = json.dumps([code_digest(), *ingredients], default=file_state)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden file that becomes `path` once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{path.name}")
    try:
        yield partial
        rename(partial, path)
    finally:
        remove(partial)


def _is_vacant(folder: Path) -> bool:
    return folder.is_dir() and all(p.name in FILE_MANAGER_LITTER for p in folder.glob("[!.]*"))
