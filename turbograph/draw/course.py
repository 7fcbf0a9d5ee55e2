"""The course of a run in words: its search, and then its phases."""

from collections.abc import Iterable, Iterator

from turbograph.configuration.config import Config
from turbograph.core.phases import Phase
from turbograph.core.search import Search


def course_of(config: Config) -> Iterator[str]:
    """A line for the search, for each of its variants, and for each phase."""
    if config.search:
        yield from _search(config.search)
    for name, phase in config.schedule.stages.items():
        if name:
            yield f"Phase {name}: {'; '.join(_phase(phase))}"


def _search(search: Search) -> Iterator[str]:
    parts = [f"rounds of {_listed(search.rounds)} iterations"]
    parts += [f"starts {_listed(search.starts)}"] * bool(search.starts)
    parts += [f"{search.restarts} restarts"] * (search.restarts > 1)
    parts += [f"{search.order.input} {_listed(search.order.values)}"] * bool(search.order.values)
    yield f"Search: {'; '.join(parts)}"
    for name, variant in search.variants.items():
        told = {
            "if": variant.when,
            "starts": _listed(variant.starts or ()),
            "without": _listed(variant.remove),
            "changes": _listed([*variant.subgraphs, *variant.inputs]),
            "penalty": variant.penalty,
        }
        words = "; ".join(f"{key} {value}" for key, value in told.items() if value)
        yield f"    Variant {name}: {words or 'as it is'}"


def _phase(phase: Phase) -> Iterator[str]:
    for words, names in (
        ("only", phase.steps),
        ("without", phase.without),
        ("freezes", phase.freeze),
    ):
        if names:
            yield f"{words} {_listed(names)}"
    if isinstance(phase.learn, tuple):
        yield f"learns {_listed(phase.learn)}"
    elif phase.learn is False:
        yield "learns nothing"
    count = phase.iterations
    yield "until it converges" if count is None else f"{count} iteration{'s' * (count > 1)}"


def _listed(items: Iterable[object]) -> str:
    return ", ".join(map(str, items))
