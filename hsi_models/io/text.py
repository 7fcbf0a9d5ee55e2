"""Text files as editors and spreadsheets save them."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from hsi_models.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode(content: bytes) -> tuple[str, bool]:
    """Return the text with plain line ends, and whether its encoding had to be guessed."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:2].count(0) == 1:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    guessed = False
    try:
        text = content.decode(encoding or "utf-8", "replace" if encoding else "strict")
    except UnicodeDecodeError:
        text, guessed = content.decode("cp1252", "replace"), True  # a superset of Latin-1's letters
    # 0x1A is the end-of-file mark of DOS.
    return re.sub("\r\r?\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a")), guessed


def is_text(content: bytes) -> bool:
    """Whether the start of a file is text. Some instruments pad their remarks with NULs."""
    text = decode(content)[0]
    is_padded = "\0" not in text or text.count("\n") > 2
    return is_padded and not re.search("[\x01-\x08\x0e-\x19\x1c-\x1f]", text)


def read_text(path: Path, limit: int, kind: str) -> tuple[str, bool]:
    """Read and `decode` a file of at most `limit` bytes."""
    if path.stat().st_size > limit:
        raise InputError(f"it is larger than {kind} may be ({limit >> 20} MiB); check the file")
    return decode(path.read_bytes())
