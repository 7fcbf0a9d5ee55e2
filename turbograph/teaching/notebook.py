"""How graphs, messages, steps and recorders show themselves in a notebook."""

import numpy as np

from turbograph.configuration.config import Config
from turbograph.core.graph import Wiring
from turbograph.core.step import Step
from turbograph.distributions.messages import Message
from turbograph.draw import draw, outline
from turbograph.foundation.display import html_view, text_view
from turbograph.foundation.parameters import Array
from turbograph.teaching.pictures import figure_uri, pictures
from turbograph.teaching.recorder import Recorder
from turbograph.teaching.replay import render, replay_html
from turbograph.teaching.words import brief, describe, sentences


@text_view.register(np.ndarray)
def abridged(value: Array) -> str:
    """What a message prints for one of its fields: the shape and the range."""
    shape = " x ".join(map(str, value.shape))
    return f"<{shape}: {brief(value)}>" if shape else brief(value)


text_view.register(Wiring, outline)


@html_view.register
def graph_html(graph: Config | Wiring) -> str:
    figure = draw(graph)
    width = round(96 * figure.get_figwidth())
    return _part("graph", uri=figure_uri(figure), width=width, text=outline(graph))


@html_view.register
def message_html(message: Message) -> str:
    name, (picture,) = type(message).__name__, pictures([message])
    return _part("message", title=name, words=describe(message), picture=picture)


@html_view.register
def step_html(step: Step) -> str:
    return _part("step", title=f"Iteration {step.iteration}", sentences=sentences(step, None))


@html_view.register
def recorder_html(recorder: Recorder) -> str | None:
    return _part("recorder", page=replay_html(recorder)) if recorder.steps else None


def _part(kind: str, **context: object) -> str:
    return render("notebook", kind=kind, **context)
