"""A recorded run as one HTML file, with a slider over the iterations. It needs no network."""

import os
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from turbograph.core.graph import Wiring
from turbograph.core.step import Step
from turbograph.distributions.messages import Message
from turbograph.draw import draw
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.files import replacing
from turbograph.storage.config_files import ConfigSource
from turbograph.teaching.pictures import Picture, figure_uri, pictures, site_mask
from turbograph.teaching.recorder import Recorder, belief_in, last_sent, with_previous
from turbograph.teaching.words import describe, sentences

if TYPE_CHECKING:
    from jinja2 import Environment

_MOST_FRAMES = 60


@dataclass(frozen=True)
class _Panel:
    title: str
    words: str
    picture: Picture | None


def write_replay(
    recorder: Recorder,
    path: str | os.PathLike[str],
    *,
    graph: ConfigSource | Wiring | None = None,
    grid: ArrayLike | None = None,
    title: str = "Replay",
) -> None:
    """Write a web page that shows the messages on each wire, and their product, by iteration.

    Parameters
    ----------
    recorder : Recorder
        Of the run. A long one is thinned, least at its start.
    path : str or path
        Of the one HTML file, which needs no network.
    graph : Graph or config, optional
        It is drawn at the top.
    grid : tuple of int or array_like of bool, optional
        A shape (rows, columns), or a mask. Variables that fill it are drawn as maps.
    title : str
    """
    page = replay_html(recorder, graph=graph, grid=grid, title=title)
    with replacing(path) as file:
        file.write(page.encode(errors="replace"))


def replay_html(
    recorder: Recorder,
    *,
    graph: ConfigSource | Wiring | None = None,
    grid: ArrayLike | None = None,
    title: str = "Replay",
) -> str:
    if not recorder.steps:
        raise ConfigError("the recorder is empty; pass it to engine.run([recorder]) first")
    mask, runs, frames = site_mask(grid), recorder.runs(), []
    for number, run in enumerate(runs, 1):
        pairs = list(with_previous(run.steps))
        pairs = [pairs[index] for index in _thinned(len(run), max(2, _MOST_FRAMES // len(runs)))]
        steps = [step for step, _ in pairs]
        wires = [_panels(steps, wire, mask) for wire in _wires(steps[0])]
        for index, (step, previous) in enumerate(pairs):
            label = f"Iteration {step.iteration} of {run.steps[-1].iteration}"
            frame = {
                "label": f"Run {number}, {label.lower()}" if len(runs) > 1 else label,
                "sentences": sentences(step, previous),
                "wires": [wire[index] for wire in wires],
            }
            frames.append(frame)
    figure = None if graph is None else draw(graph, turns=_turns(recorder.steps[-1]))
    drawing = figure and {"uri": figure_uri(figure), "width": round(96 * figure.get_figwidth())}
    return render("replay", title=title, drawing=drawing, frames=frames, recorded=len(recorder))


def render(template: str, **context: Any) -> str:
    return _environment().get_template(f"{template}.html.jinja").render(context)


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader("turbograph.teaching", "")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)


def _thinned(count: int, most: int) -> list[int]:
    """At most `most` indices, with both ends. They crowd at the start, where most happens."""
    if count <= most:
        return list(range(count))
    skipped = (count - most) * np.linspace(0.0, 1.0, most) ** 3
    return [index + round(skip) for index, skip in enumerate(skipped)]


def _turns(step: Step) -> dict[str, list[int]]:
    """From the run, since a `Graph` has no schedule, and a program may run part of a config."""
    turns: dict[str, list[int]] = {}
    for sent in step.sent:
        if sent.turn:
            turns.setdefault(sent.source, []).append(sent.turn)
    return turns


def _wires(step: Step) -> list[tuple[str, ...]]:
    wires: dict[frozenset[str], tuple[str, ...]] = {}
    for sent in step.sent:
        ends = (sent.source, sent.target, *sent.others)
        wires.setdefault(frozenset(ends), ends)
    return list(wires.values())


def _panels(
    steps: list[Step], wire: tuple[str, ...], mask: NDArray[np.bool_] | None
) -> list[list[_Panel]]:
    """For each step, the panels of one wire."""
    series: dict[str, list[Message | None]] = {}
    for port in wire:
        sent = [last_sent(step, port) for step in steps]
        number = f"({sent[0].turn}) " if sent[0].turn else ""
        series[f"{number}{port} \N{RIGHTWARDS ARROW} {sent[0].audience}"] = [
            one.message for one in sent
        ]
    series["Their product: the belief"] = [belief_in(step, wire[0]) for step in steps]
    panels: list[list[_Panel]] = [[] for _ in steps]
    for title, messages in series.items():
        for row, message, picture in zip(panels, messages, pictures(messages, mask), strict=True):
            if message is not None:
                row.append(_Panel(title, describe(message), picture))
    return panels
