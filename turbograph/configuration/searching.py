"""Run a config's search: successive halving over starts, and then variants and model orders."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from turbograph.compilation.compiled import map_shared, single_threaded_blas
from turbograph.configuration.config import Config
from turbograph.core.search import Copy, Search, Standing, Variant
from turbograph.core.step import Step
from turbograph.foundation.complaints import suggest
from turbograph.foundation.errors import ConfigError, MessageError

Inputs = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Found:
    """The outcome of a search.

    Attributes
    ----------
    best : Copy
        The winner. ``best.engine.run()`` takes it on to convergence.
    copies : list of Copy
        Every copy of the winner's model order, dropped or not.
    by_order : dict
        The best copy of each model order that was tried.
    order_scores : dict
        The score of each of those orders over the lowest. The highest wins.
    notes : list of str
        What was done in the place of a log-partition that a subgraph lacks.
    """

    best: Copy
    copies: list[Copy]
    by_order: dict[int, Copy] = field(default_factory=dict)
    order_scores: dict[int, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def run_search(
    config: Config,
    inputs: Inputs | Callable[[int], Inputs],
    callbacks: Iterable[Callable[[Step], object]] = (),
    *,
    orders: Sequence[int] | None = None,
) -> Found:
    """Run copies of a config's graph as its ``[search]`` table says, and keep the best.

    Parameters
    ----------
    config : Config
    inputs : dict or callable
        As for `Config.build`, with the starts that the search names. A function gives them for
        each model order.
    callbacks : list of callable
        Each is called with every `Step` of every copy.
    orders : list of int, optional
        The model orders to try, in the place of the config's. If empty, the order is not searched.

    Returns
    -------
    Found
    """
    search = config.search or Search()
    orders = search.order.values if orders is None else orders
    runner = _Runner(config, search, tuple(callbacks))
    with single_threaded_blas:
        if orders:
            found = runner.over_orders(inputs if callable(inputs) else lambda _: inputs, orders)
        elif callable(inputs):
            raise ConfigError("inputs that depend on the model order need orders; give some")
        else:
            found = runner.over_variants(inputs, None, None)
    notes = [
        f"{name} has no log-partition, so the search took the messages that it sends for its "
        "factor, and learning was not held to a rising evidence."
        for name in runner.lacking
    ]
    return replace(found, notes=notes)


class _Runner:
    def __init__(
        self, config: Config, search: Search, callbacks: Sequence[Callable[[Step], object]]
    ) -> None:
        self.search, self.criterion, self.callbacks = search, search.judge(), callbacks
        self.variants = search.variants or {"": Variant()}
        self.configs = {name: config.variant(name) for name in self.variants}
        self.lacking: dict[str, None] = {}

    def over_orders(self, inputs_of: Callable[[int], Inputs], orders: Sequence[int]) -> Found:
        rules, scores = self.search.order, dict[int, float]()
        best: list[Copy] = []
        kept = None
        for order in orders:
            inputs = {**inputs_of(order), rules.input: order}
            found = self.over_variants(inputs, order, best[-1] if best else None)
            self._advance([found.best], rules.iterations)
            score = 0.0
            if best:
                if (gain := self.criterion.gain(best, found.best)) is None:
                    break
                last = next(reversed(scores))
                score = scores[last] + gain - rules.penalty * (order - last)
            if kept is None or score > max(scores.values()):
                kept = found
            scores[order] = score
            best.append(found.best)
            if score < max(scores.values()) - rules.give_up:
                break
        assert kept is not None
        return replace(kept, by_order=dict(zip(scores, best, strict=True)), order_scores=scores)

    def over_variants(self, inputs: Inputs, order: int | None, lower: Copy | None) -> Found:
        leader, everyone = None, []
        for name, variant in self.variants.items():
            if variant.when is not None and not _input(inputs, variant.when):
                continue
            copies: list[Copy] = []
            standing = Standing({**inputs, **variant.inputs}, copies, leader, lower)
            for label, own in self._starts(variant, standing, order is not None):
                engine = self.configs[name].build(**own)
                place = "" if order is None else f"{self.search.order.input} {order}"
                engine.copy = ", ".join(filter(None, (place, name, label)))
                copies.append(Copy(engine, name, own, order))
            if copies:
                best = self._halve(copies, variant, leader)
                leader = best if leader is None or self._lead(best, leader) > 0.0 else leader
                everyone += copies
        if leader is None:
            raise ConfigError("the search has no copy to run; give a start or a variant that fits")
        for copy in everyone:
            same = copy.variant == leader.variant
            copy.trails = max(leader.score - copy.score if same else self._lead(leader, copy), 0.0)
        return Found(leader, everyone)

    def _starts(
        self, variant: Variant, standing: Standing, among_orders: bool
    ) -> Iterator[tuple[str, Inputs]]:
        names = (among_orders and variant.order_starts) or variant.starts or self.search.starts
        restarts = self.search.restarts
        for name in names or ("",):
            source = _input(standing.inputs, name) if name else [{}]
            for number, own in enumerate(source(standing) if callable(source) else source, 1):
                inputs, label = {**standing.inputs, **own}, name and f"{name} {number}"
                if restarts == 1:
                    yield label or "start 1", inputs
                    continue
                for restart in range(restarts):
                    seed = int(inputs.get("seed", 0)) * restarts + restart
                    yield f"{label} restart {restart + 1}".lstrip(), inputs | {"seed": seed}

    def _halve(self, copies: list[Copy], variant: Variant, leader: Copy | None) -> Copy:
        most = None if copies[0].order is None else self.search.order.rounds
        for number, iterations in enumerate(self.search.rounds[:most]):
            errors = self._advance(copies, iterations)
            if not any(copy.engine.history for copy in copies):
                raise errors[0] or MessageError("no copy of the graph could take a step")
            best, *rest = sorted(copies, key=lambda copy: copy.score, reverse=True)
            kept = [best]
            for copy in rest:
                kept += [] if any(self.criterion.repeats(copy, one) for one in kept) else [copy]
            rest = kept[1:]
            if self.search.margins:
                least = best.score - variant.patience * self.search.margins[number]
                copies = [best, *(copy for copy in rest if copy.score > least)]
            else:
                copies = [best, *rest[: len(rest) // 2]]
            if leader is None:
                if len(copies) == 1 and number > 0:
                    break
            elif variant.catch_up is not None and self._lead(best, leader) < -variant.catch_up:
                break
        return copies[0]

    def _lead(self, copy: Copy, other: Copy) -> float:
        mine, theirs = (
            one.evidence - self.criterion.penalty(one, self.variants[one.variant])
            for one in (copy, other)
        )
        return mine - theirs

    def _advance(self, copies: list[Copy], iterations: int) -> list[MessageError | None]:
        """Run the copies side by side. Callbacks hear of them in order, on the caller's thread."""
        runs = map_shared(lambda copy: self._run(copy, iterations), copies)
        for steps, lacking, _ in runs:
            self.lacking |= dict.fromkeys(lacking)
            for step, callback in product(steps, self.callbacks):
                callback(step)
        return [error for *_, error in runs]

    def _run(
        self, copy: Copy, iterations: int
    ) -> tuple[list[Step], list[str], MessageError | None]:
        """Go up to that iteration of the first phase. A copy that fails stays where it was."""
        engine, before, steps = copy.engine, copy.engine.iteration, []
        try:
            while not (copy.failed or engine.phase_over or engine.iteration >= iterations):
                step = engine.step()
                steps += [replace(step, searching=True)] if self.callbacks else []
        except MessageError as error:
            copy.failed = True
            return steps, [], error
        if engine.iteration == before:
            return steps, [], None
        copy.evidence, lacking = self.criterion.evidence(copy)
        copy.score = self.criterion.score(copy)
        return steps, lacking, None


def _input(inputs: Inputs, name: str) -> Any:
    if name not in inputs:
        raise ConfigError(f"the search needs the input {name!r}; {suggest(name, inputs)}")
    return inputs[name]
