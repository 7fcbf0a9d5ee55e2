"""The `hutamp` command. Its modules import numpy and the rest only once a command runs."""

import atexit
import gc
import io
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress

import typer

from hsi_models.cli.again import apply, repeat
from hsi_models.cli.bench import bench
from hsi_models.cli.demo import demo
from hsi_models.cli.info import info
from hsi_models.cli.plain_help import PlainCommand, PlainGroup
from hsi_models.cli.reproduce import reproduce
from hsi_models.cli.score import score
from hsi_models.cli.unmix import unmix
from hsi_models.errors import InputError

_INTERRUPTED = 130

app = typer.Typer(
    cls=PlainGroup,
    help="Find the materials in a hyperspectral scene, and map them, with error bars.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (demo, info, unmix, apply, repeat, score, reproduce, bench):
    app.command(cls=PlainCommand)(_command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. What a user can mend gets one line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A material's name may have letters that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="replace")
    if hasattr(signal, "SIGBREAK"):
        # Windows' Ctrl-Break would end the process with no tidying up.
        with suppress(ValueError):  # Only the main thread may set it.
            signal.signal(signal.SIGBREAK, signal.default_int_handler)
    # The libraries make a million objects that last, and collecting among them costs a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Threads that work in NumPy need the GIL often but briefly, and would wait 5 ms each time.
    sys.setswitchinterval(2e-4)
    try:
        app(arguments, prog_name="hutamp")
    except SystemExit as stop:
        # Typer turns Ctrl-C into this status, and says nothing.
        if stop.code == _INTERRUPTED:
            return _fail("interrupted", _INTERRUPTED)
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return _fail("interrupted", _INTERRUPTED)
    except InputError as error:
        return _fail(f"error: {error}")
    except MemoryError:
        return _fail("error: out of memory; free some, or take a part of the scene with --window")
    except OverflowError:
        return _fail("error: a number is too large to work with; check the options and the config")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"error: {place}{error.strerror or error}")
    except Exception as error:
        from numpy.linalg import LinAlgError

        from turbograph import TurboError

        if isinstance(error, LinAlgError | FloatingPointError):
            return _fail(f"error: the numbers broke down ({error}); try fewer materials")
        if not isinstance(error, TurboError):
            raise
        return _fail(f"error: {error}")
    return 0


def _fail(message: str, status: int = 1) -> int:
    print("hutamp:", *message.splitlines(), file=sys.stderr)
    return status
