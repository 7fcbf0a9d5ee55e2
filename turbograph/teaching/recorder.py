"""Keep the messages of a run."""

from collections.abc import Iterator

from turbograph.display import Displayed
from turbograph.engine import Sent, Step
from turbograph.errors import ConfigError
from turbograph.messages import Bernoulli, Gaussian, Message, Prior
from turbograph.parameters import suggest


class Recorder(Displayed):
    """A callback that keeps every `Step`: `engine.run([recorder])`.

    Nothing is copied, but nothing is freed either, so record small problems.
    """

    def __init__(self) -> None:
        self.steps: list[Step] = []

    def __call__(self, step: Step) -> None:
        self.steps.append(step)

    def __iter__(self) -> Iterator[Step]:
        return iter(self.steps)

    def __len__(self) -> int:
        return len(self.steps)

    def __repr__(self) -> str:
        return f"<Recorder of {len(self)} iterations>"

    def messages(self, port: str) -> list[Message]:
        """What a port, named `"subgraph.port"`, last sent in each iteration."""
        return [last_sent(step, port).message for step in self]

    def beliefs(self, port: str) -> list[Gaussian | Bernoulli]:
        """After each iteration, the product of the two messages on a port's wire."""
        found = []
        for step in self:
            there = last_sent(step, port)
            product = belief(there.message, last_sent(step, there.target).message)
            if product is None:
                raise ConfigError(f"the messages at {port} have no known product; use messages()")
            found.append(product)
        return found

    def runs(self) -> list["Recorder"]:
        """A recorder for each engine that was watched, if a program ran several in turn."""
        runs: list[Recorder] = []
        for step in self:
            if not runs or step.iteration <= runs[-1].steps[-1].iteration:
                runs.append(Recorder())
            runs[-1](step)
        return runs


def last_sent(step: Step, port: str) -> Sent:
    latest = {sent.source: sent for sent in step.sent}
    if port not in latest:
        raise ConfigError(f"no port {port!r} was recorded; {suggest(port, latest)}")
    return latest[port]


def belief(one: Message, other: Message) -> Gaussian | Bernoulli | None:
    """The product of two opposite messages, by its moments if it is real; None if unknown."""
    if isinstance(one, Bernoulli) and isinstance(other, Bernoulli):
        return one * other
    for prior, likelihood in ((one, other), (other, one)):
        if isinstance(prior, Prior) and isinstance(likelihood, Gaussian):
            mean, variance, _ = prior.posterior(likelihood.mean, likelihood.variance)
            return Gaussian(mean=mean, variance=variance)
    return None


def with_previous(steps: list[Step]) -> Iterator[tuple[Step, Step | None]]:
    """Each step, and the one before it in the same run."""
    for step, previous in zip(steps, [None, *steps], strict=False):
        yield step, previous if previous and previous.iteration < step.iteration else None
