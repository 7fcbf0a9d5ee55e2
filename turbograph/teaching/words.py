"""Say in words what each step sent and learned."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import expit

from turbograph.core.step import Step
from turbograph.distributions.categorical import Categorical
from turbograph.distributions.messages import FLAT_VARIANCE, Bernoulli, Gaussian, Message, Prior
from turbograph.foundation.parameters import Array, Parameters
from turbograph.priors import SpikeSlab
from turbograph.subgraphs.likelihoods import Observed
from turbograph.teaching.recorder import with_previous

_SURE_ODDS = 99
_FEW = 4


def explain(steps: Step | Iterable[Step]) -> str:
    """Say in words what was sent and learned.

    Parameters
    ----------
    steps : Step, iterable of Step, or Recorder

    Returns
    -------
    str
        A paragraph for each iteration.
    """
    pairs = with_previous([steps] if isinstance(steps, Step) else list(steps))
    return "\n\n".join(paragraph(step, previous) for step, previous in pairs)


def paragraph(step: Step, previous: Step | None) -> str:
    place = [f"phase {step.phase}"] * bool(step.phase) + [f"copy {step.copy}"] * bool(step.copy)
    title = f"Iteration {step.iteration}" + (f" ({'; '.join(place)})" if place else "")
    return "\n  ".join([title, *sentences(step, previous)])


def sentences(step: Step, previous: Step | None) -> list[str]:
    latest = {sent.source: sent.message for sent in previous.sent} if previous else {}
    lines = []
    for sent in step.sent:
        news = describe(sent.message, latest.get(sent.source))
        number = f"({sent.turn}) " if sent.turn else ""
        lines.append(f"{number}{sent.source} sent {sent.audience} {news}.")
        latest[sent.source] = sent.message
    for name, learned in step.learned.items():
        lines.append(f"{name} learned {_listed(learned.items())}.")
    if step.diagnostics:
        lines.append(f"The history notes {_listed(step.diagnostics.items())}.")
    if step.converged:
        lines.append(
            f"The watched messages moved by only {step.change:.2g}: the run has converged."
        )
    elif step.iteration > 1:
        lines.append(f"The watched messages moved by up to {step.change:.2g} of their size.")
    return lines


def describe(message: Message, before: Message | None = None) -> str:
    """A message as a noun phrase, and how sure it is beside the one `before` it."""
    if isinstance(message, Gaussian):
        return _estimates(message, before if isinstance(before, Gaussian) else None)
    if isinstance(message, Bernoulli):
        return _odds(message, before if isinstance(before, Bernoulli) else None)
    if isinstance(message, SpikeSlab):
        zero, slab = np.mean(expit(-message.log_odds)), type(message.slab).__name__
        return f"a prior: zero with probability {zero:.2f} on average, and otherwise {slab}"
    if isinstance(message, Observed):
        return "the likelihood of its observations"
    if isinstance(message, Categorical):
        sure = np.mean(message.probability.max(axis=0) >= _SURE_ODDS / (_SURE_ODDS + 1))
        labels = _count(message.log_weights[0], "label")
        return f"odds on {labels}: {sure:.0%} are sure by {_SURE_ODDS} to 1"
    kind = "prior" if isinstance(message, Prior) else "message"
    return f"the {kind} {brief(message)}"


def brief(value: Any) -> str:
    """A parameter in a few characters: its values if they are few, and otherwise their range."""
    if isinstance(value, Parameters):
        return f"{type(value).__name__}({_listed(value)})"
    if not isinstance(value, np.ndarray | float):
        return str(value)
    numbers = np.ravel(value)
    if numbers.size and np.all(numbers == numbers[0]):
        return f"{numbers[0]:.3g}"
    if numbers.size <= _FEW:
        return f"[{', '.join(f'{number:.3g}' for number in numbers)}]"
    if np.iscomplexobj(numbers):
        return f"complex, of size {brief(np.abs(numbers))}"
    return f"{numbers.min():.3g} to {numbers.max():.3g}"


def _listed(values: Iterable[tuple[str, Any]]) -> str:
    shown = ((name, value) for name, value in values if value is not None and not callable(value))
    return ", ".join(f"{name} = {brief(value)}" for name, value in shown)


def _estimates(message: Gaussian, before: Gaussian | None) -> str:
    informed = message.variance < FLAT_VARIANCE
    if not informed.any():
        return "a flat message, which says nothing"
    text = f"{_count(message.mean, 'estimate')} ({brief(message.mean[informed])})"
    if not message.variance.any():
        return f"{text}, known exactly"
    text += f", typically give or take {_doubt(message):.2g}"
    if before is not None and (before.variance < FLAT_VARIANCE).any():
        text += _trend(f"{_doubt(before):.2g}", f"{_doubt(message):.2g}", surer_if_larger=False)
    return text


def _odds(message: Bernoulli, before: Bernoulli | None) -> str:
    if not message.log_odds.any():
        return "even odds, which say nothing"
    on, sure = np.mean(message.log_odds > 0), _sure(message)
    text = f"odds on {_count(message.log_odds, 'variable')}: {on:.0%} lean to on, and {sure:.0%}"
    text += f" are sure by {_SURE_ODDS} to 1"
    if before is not None:
        text += _trend(f"{_sure(before):.0%}", f"{sure:.0%}", surer_if_larger=True)
    return text


def _trend(before: str, now: str, *, surer_if_larger: bool) -> str:
    """Compare the numbers as they are printed, so that the words never contradict them."""
    if before == now:
        return " (as before)"
    larger = float(now.rstrip("%")) > float(before.rstrip("%"))
    return f" ({'surer' if larger == surer_if_larger else 'less sure'}: it was {before})"


def _doubt(message: Gaussian) -> float:
    return float(np.sqrt(np.median(message.variance[message.variance < FLAT_VARIANCE])))


def _sure(message: Bernoulli) -> float:
    return float(np.mean(np.abs(message.log_odds) >= np.log(_SURE_ODDS)))


def _count(array: Array, noun: str) -> str:
    sizes = " x ".join(str(size) for size in array.shape if size != 1)
    return f"{sizes} {noun}s" if sizes else f"one {noun}"
