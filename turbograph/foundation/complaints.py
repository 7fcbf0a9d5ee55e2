"""Word a mistake in a name or a table so that it says what to do."""

from collections.abc import Iterable
from difflib import get_close_matches
from unicodedata import normalize

from pydantic import ValidationError

COMPLEX = "is complex; give real numbers, with the imaginary parts as further entries"


def suggest(name: str, choices: Iterable[str]) -> str:
    """The remedy for a name that is not among `choices`."""
    choices = sorted(choices)
    folded = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(normalize("NFKC", name).casefold(), folded, n=1):
        return f"did you mean {folded[close[0]]!r}?"
    return f"choose from {', '.join(choices)}" if choices else "there are none to choose from"


def describe(error: ValidationError, known: Iterable[str] = ()) -> str:
    """Pydantic's first complaint on one line. A misspelling comes first: it causes the others."""
    problem = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    place = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        key = str(problem["loc"][-1])  # It may be right in another table.
        return f"unknown key {place!r}; {suggest(key, set(known) - {key})}"
    if problem["type"] == "missing" and isinstance(problem["loc"][-1], str):
        return f"the key {place!r} is missing; add it"
    if problem["type"] == "model_type" and "Prior" in problem["msg"]:
        return f"{place}: must be a prior's name, or a table with its `type` and parameters"
    reason = problem["msg"].removeprefix("Value error, ")
    return f"{place}: {reason}" if place else reason
