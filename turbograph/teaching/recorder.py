"""Keep the messages of a run."""

from collections.abc import Iterator
from typing import Any

from turbograph.core.step import Sent, Step
from turbograph.distributions.messages import Message, product
from turbograph.foundation.complaints import suggest
from turbograph.foundation.display import Displayed
from turbograph.foundation.errors import ConfigError


class Recorder(Displayed):
    """A callback that keeps every `Step`: ``engine.run([recorder])``.

    Nothing is copied, but nothing is freed either, so record small problems.

    Parameters
    ----------
    phase : str, optional
        The phase to show. By default it is the first.

    Attributes
    ----------
    steps : list of Step
        One coherent run: that phase, of the copy that won the search if there was one.
    all_steps : list of Step
        Those of every phase and copy.
    """

    def __init__(self, phase: str | None = None) -> None:
        self.phase = phase
        self.steps: list[Step] = []
        self.all_steps: list[Step] = []

    def __call__(self, step: Step) -> None:
        self.all_steps.append(step)
        if self.phase is None and step.phase:
            self.phase = step.phase
        if step.searching or step.phase not in ("", self.phase):
            return
        if step.copy and step.iteration > 1 and not self._continues(step):
            # The winner goes on from where its search left it.
            searched = [one for one in self.all_steps if one.searching and one.copy == step.copy]
            self.steps += [one for one in searched[1 - step.iteration :] if one.phase == step.phase]
        self.steps.append(step)

    def of_phase(self, phase: str) -> "Recorder":
        """A recorder that shows another phase of what this one saw."""
        names = {step.phase for step in self.all_steps}
        if phase not in names:
            raise ConfigError(f"no phase {phase!r} was recorded; {suggest(phase, names)}")
        other = Recorder(phase)
        for step in self.all_steps:
            other(step)
        return other

    def _continues(self, step: Step) -> bool:
        last = self.steps[-1] if self.steps else None
        return last is not None and (last.copy, last.iteration + 1) == (step.copy, step.iteration)

    def __iter__(self) -> Iterator[Step]:
        return iter(self.steps)

    def __len__(self) -> int:
        return len(self.steps)

    def __repr__(self) -> str:
        return f"<Recorder of {len(self)} iterations>"

    def messages(self, port: str) -> list[Message]:
        """What a port, named `"subgraph.port"`, last sent in each iteration."""
        return [last_sent(step, port).message for step in self]

    def beliefs(self, port: str) -> list[Any]:
        """After each iteration, the product of the messages on a port's wire."""
        found = []
        for step in self:
            belief = belief_in(step, port)
            if belief is None:
                raise ConfigError(f"the messages at {port} have no known product; use messages()")
            found.append(belief)
        return found

    def runs(self) -> list["Recorder"]:
        """A recorder for each engine that was watched, if a program ran several in turn."""
        runs: list[Recorder] = []
        for step in self:
            if not runs or step.iteration <= runs[-1].steps[-1].iteration:
                runs.append(Recorder())
            runs[-1].steps.append(step)
        return runs


def last_sent(step: Step, port: str) -> Sent:
    latest = {sent.source: sent for sent in step.sent}
    if port not in latest:
        raise ConfigError(f"no port {port!r} was recorded; {suggest(port, latest)}")
    return latest[port]


def belief_in(step: Step, port: str) -> Any:
    """What a port sent, times what it heard. None if the two have no product."""
    sent = last_sent(step, port)
    return product(sent.message, step.received.get(port) or last_sent(step, sent.target).message)


def with_previous(steps: list[Step]) -> Iterator[tuple[Step, Step | None]]:
    """Each step, and the one before it in the same run."""
    for step, previous in zip(steps, [None, *steps], strict=False):
        yield step, previous if previous and previous.iteration < step.iteration else None
