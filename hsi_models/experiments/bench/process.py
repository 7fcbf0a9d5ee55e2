"""Time `hutamp` as a user meets it: a whole process, from its start to its exit."""

import os
import subprocess
import sys
from typing import NamedTuple

from hsi_models.errors import InputError

# A child's peak memory starts at its parent's, so a small process stands between it and us.
_STOPWATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""
_THREAD_SETTINGS = (
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
)


class Usage(NamedTuple):
    seconds: float
    peak_gib: float
    messages: str


def run_hutamp(
    *arguments: object, threads: int | None = None, python: str = sys.executable, **environment: str
) -> Usage:
    """`python` chooses the environment, and so the release. -P keeps the current folder out."""
    if sys.platform == "win32":
        raise InputError("whole processes cannot be measured on Windows; use Linux, WSL or macOS")
    if threads:
        environment |= dict.fromkeys(_THREAD_SETTINGS, str(threads))
    command = [python, "-P", "-m", "hsi_models.cli", *map(str, arguments)]
    finished = subprocess.run(
        [sys.executable, "-c", _STOPWATCH, *command],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    if finished.returncode:
        last = (finished.stderr.splitlines() or ["it was killed"])[-1]
        raise InputError(f"`hutamp {arguments[0]}` failed: {last}")
    seconds, peak = map(float, finished.stdout.split())
    return Usage(seconds, peak / (2**30 if sys.platform == "darwin" else 2**20), finished.stderr)
