"""Give materials other names, in the sentences that speak of them too."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from hsi_models.results.record import Record

SomeRecord = TypeVar("SomeRecord", bound=Record)


def renamed(result: SomeRecord, names: Sequence[str]) -> SomeRecord:
    """The result under `names`, one for each material."""
    new = dict(zip(result.names, names, strict=True))
    # All at once, as two may swap. The longest first, as one may hold another.
    choices = "|".join(map(re.escape, sorted(new, key=len, reverse=True)))
    pattern = re.compile(rf"(?<!\w)(?:{choices})(?!\w)")

    def follow(sentences: Iterable[str]) -> tuple[str, ...]:
        return tuple(pattern.sub(lambda found: new[found[0]], text) for text in sentences)

    model = dict(result.model)
    if model.get("caveats"):  # These go with the model to every scene that it is applied to.
        model["caveats"] = list(follow(model["caveats"]))
    return replace(
        result,
        names=tuple(names),
        caveats=follow(result.caveats),
        warnings=follow(result.warnings),
        model=model,
    )
