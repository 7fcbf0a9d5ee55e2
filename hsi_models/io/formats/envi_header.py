"""ENVI headers: finding them, and reading their entries.

GDAL is not used for this: it refuses a byte-order mark, and it accepts data that is cut short.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hsi_models.errors import InputError
from hsi_models.io.text import read_text
from hsi_models.scenes.cube import Floats

MAX_HEADER_BYTES = 2 << 20
DATA_SUFFIXES = (
    "",
    ".img",
    ".dat",
    ".raw",
    ".bsq",
    ".bil",
    ".bip",
    ".bin",
    ".flt",
    ".sli",
    ".envi",
)
_NOT_DATA = (".hdr", ".xml", ".sta", ".enp", ".ovr", ".prj", ".txt", ".png", ".jpg", ".json")


@dataclass(frozen=True)
class Header:
    """The entries of a header, with lower-case keys, without braces, and none of them empty."""

    entries: dict[str, str]

    def word(self, key: str) -> str:
        return self.entries.get(key, "").strip("\"'").lower()

    def integer(self, key: str, default: int | None = None) -> int:
        if key not in self.entries and default is not None:
            return default
        if key not in self.entries:
            raise InputError(f"the header has no '{key}'; add that line")
        match = re.fullmatch(r"\+?([0-9]{1,30})(\.0*)?", self.entries[key])
        if match is None:
            raise self._unreadable(key, self.entries[key], "a whole number, zero or more")
        return int(match[1])

    def numbers(self, key: str) -> Floats | None:
        items = self.entries.get(key, "").replace(",", " ").split()
        numbers = np.empty(len(items))
        for index, item in enumerate(items):
            try:
                numbers[index] = float(item)
            except ValueError:
                raise self._unreadable(key, item, "a number") from None
        return numbers if items else None

    def names(self, key: str) -> list[str]:
        text = self.entries.get(key, "").removesuffix(",")
        return [" ".join(name.split()) for name in text.split(",")] if text else []

    @staticmethod
    def _unreadable(key: str, value: str, wanted: str) -> InputError:
        return InputError(f"the header's '{key}' has {value[:40]!r}; make it {wanted}")


def read_header(path: Path) -> Header:
    return parse_header(header_text(path))


def header_text(path: Path) -> str:
    return read_text(path, MAX_HEADER_BYTES, "an ENVI header")[0]


def parse_header(text: str) -> Header:
    stripped = (line.strip() for line in text.split("\n"))
    lines = (line for line in stripped if line and not line.startswith(";"))
    if not next(lines, "").upper().startswith("ENVI"):
        raise InputError("the header does not start with the word ENVI; export the image as ENVI")
    entries: dict[str, str] = {}
    awaiting = None
    for line in lines:
        if awaiting and line.startswith("{"):
            key, value = awaiting, line
        else:
            key, equals, value = line.partition("=")
            if not equals:
                continue
            key, value = " ".join(key.replace("_", " ").lower().split()), value.strip()
        awaiting = None if value else key
        if value.startswith("{"):
            parts = [value[1:]]
            while "}" not in parts[-1]:
                if (more := next(lines, None)) is None:
                    raise InputError(f"the header's {key[:40]!r} is never closed; add its '}}'")
                parts.append(more)
            value = " ".join(parts).rpartition("}")[0].strip()
        else:
            value = value.partition(";")[0].strip()
        if value:
            entries[key] = value
    return Header(entries)


def find_header(data: Path) -> Path | None:
    """Find scene.img.hdr or scene.hdr for scene.img."""
    names = (stem + suffix for stem in (data.name, data.stem) for suffix in (".hdr", ".HDR"))
    return next((path for path in map(data.with_name, names) if path.is_file()), None)


def find_data(header: Path, *, tiff: bool = False) -> Path:
    """Find the one file that a header describes."""
    stem = header.stem
    may_be_whole = not tiff or stem.lower().endswith((".tif", ".tiff"))
    if may_be_whole and stem != header.name and header.with_name(stem).is_file():
        return header.with_name(stem)
    beside = [
        path
        for path in sorted(header.parent.iterdir())
        if path.stem == stem and path.suffix.lower() not in _NOT_DATA and path.is_file()
    ]
    known = (".tif", ".tiff") if tiff else DATA_SUFFIXES
    found = [path for path in beside if path.suffix.lower() in known and path != header]
    if len(found) == 1:
        return found[0]
    if found:
        names = " and ".join(path.name for path in found)
        raise InputError(f"it could describe {names}; give the path of the data file instead")
    if beside:
        raise InputError(
            f"no data file with a usual name lies beside it; if {beside[0].name} is the data, "
            "give that path instead"
        )
    raise InputError(f"its data file is missing; put it in the same folder, as {stem}.img")
