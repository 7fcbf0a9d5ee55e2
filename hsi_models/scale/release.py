"""Tell one copy of the code from another. The version number would not notice an edit."""

import fnmatch
import hashlib
import os
from functools import cache
from pathlib import Path

import turbograph


@cache
def code_digest() -> str:
    """The same on every system, whatever its line ends and its order of files."""
    digest = hashlib.sha256()
    for package in (Path(turbograph.__file__).parent, Path(__file__).parents[1]):
        for folder, inner, files in os.walk(package):
            inner[:] = sorted(name for name in inner if not name.startswith((".", "__pycache__")))
            for name in sorted(fnmatch.filter(files, "[!.]*.py")):
                digest.update(Path(folder, name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
