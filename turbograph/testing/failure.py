"""How a check reports a mistake."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from turbograph.errors import TurboError

EM_STEPS = (1, 1, 2, 4, 8, 16)
"""Between looks at the evidence. A wrong update often gains at first, and loses near the top."""


class CheckFailed(TurboError, AssertionError):
    """A plugin breaks the contract of its base class."""


def require(condition: object, problem: str) -> None:
    if not np.all(condition):  # type: ignore[call-overload]
        raise CheckFailed(problem)


@contextmanager
def doing(task: str) -> Iterator[None]:
    """Report any failure with the task in hand. Overflow is judged by results, not warned of."""
    try:
        with np.errstate(all="ignore"):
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
