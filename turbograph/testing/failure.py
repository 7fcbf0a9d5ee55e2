"""How a check reports a mistake, and what it left out."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Self

import numpy as np

from turbograph.foundation.errors import SolverWarning, TurboError

EM_STEPS = (1, 1, 2, 4, 8, 16)
"""Between looks at the evidence. A wrong update often gains at first, and loses near the top."""


class CheckFailed(TurboError, AssertionError):
    """A plugin breaks the contract of its base class."""


class Checked(tuple[str, ...]):
    """The names of the checks that passed. `skipped` has the others, each with the reason."""

    skipped: dict[str, str]

    def __new__(cls, passed: Iterable[str], skipped: Mapping[str, str] | None = None) -> Self:
        report = super().__new__(cls, passed)
        report.skipped = dict(skipped or {})
        return report

    def __repr__(self) -> str:
        lines = (f"skipped {name}: {reason}" for name, reason in self.skipped.items())
        return "\n".join([f"passed: {', '.join(self)}", *lines])


def require(condition: object, problem: str) -> None:
    if not np.all(condition):  # type: ignore[call-overload]
        raise CheckFailed(problem)


@contextmanager
def doing(task: str) -> Iterator[None]:
    """Report any failure with the task in hand. Overflow is judged by results, not warned of."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", SolverWarning)  # Probes are meant to surprise.
            yield
    except CheckFailed as failure:
        raise CheckFailed(f"{task}: {failure}") from failure.__cause__
    except Exception as error:
        problem = f"{type(error).__name__}: {' '.join(str(error).split())}"
        if "read-only" in problem or "frozen" in problem:
            problem = "it changes its inputs or its parameters in place; work on a copy"
        elif "converted to Python scalars" in problem or "truth value of an array" in problem:
            problem += "; parameters are arrays, so use NumPy on them, not `math` or `if`"
        elif isinstance(error, IndexError) or "broadcast" in problem:
            problem += "; if it holds data, pass `incoming` messages of that size"
        raise CheckFailed(f"{task}: {problem}") from error
