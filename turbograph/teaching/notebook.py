"""How graphs, messages, steps and recorders show themselves in a notebook."""

import numpy as np

from turbograph.config import Config
from turbograph.draw import draw, outline
from turbograph.engine import Step
from turbograph.graph import Wiring
from turbograph.messages import Message
from turbograph.teaching.pictures import figure_uri, pictures
from turbograph.teaching.recorder import Recorder
from turbograph.teaching.replay import render, replay_html
from turbograph.teaching.words import brief, describe, sentences


class _Unquoted(str):
    __repr__ = str.__str__


def abridged(value: object) -> object:
    """What a message prints for one of its fields: of an array, the shape and the range."""
    if not isinstance(value, np.ndarray):
        return value
    shape = " x ".join(map(str, value.shape))
    return _Unquoted(f"<{shape}: {brief(value)}>" if shape else brief(value))


def graph_html(graph: Config | Wiring) -> str:
    figure = draw(graph)
    width = round(96 * figure.get_figwidth())
    return _part("graph", uri=figure_uri(figure), width=width, text=outline(graph))


def message_html(message: Message) -> str:
    name, (picture,) = type(message).__name__, pictures([message])
    return _part("message", title=name, words=describe(message), picture=picture)


def step_html(step: Step) -> str:
    return _part("step", title=f"Iteration {step.iteration}", sentences=sentences(step, None))


def recorder_html(recorder: Recorder) -> str:
    return _part("recorder", page=replay_html(recorder))


def _part(kind: str, **context: object) -> str:
    return render("notebook", kind=kind, **context)
