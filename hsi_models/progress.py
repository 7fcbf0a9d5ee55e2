"""How long work reports on itself. This imports nothing heavy, since the command line needs it."""

from collections.abc import Callable

Progress = Callable[[str, int, int], object]
"""Told the stage, how much of it is done, and its total, which is 0 if unknown."""


def unwatched(stage: str, done: int, total: int) -> None:
    """Progress that nobody watches."""
