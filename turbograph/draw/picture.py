"""A graph as a figure, or as plain text."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from turbograph.core.graph import Graph, Wiring
from turbograph.draw.course import course_of
from turbograph.draw.layout import Box, lay_out
from turbograph.storage.config_files import ConfigSource, load_config

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The figure's units are inches, and rows run downwards.
_ROW, _HEAD, _FOOT, _PAD, _LINE = 1.15, 0.68, 0.26, 0.1, 0.2
_INK, _FAINT, _FILL = "#1b2430", "#5c6775", "#eef2f7"
_OUTWARD, _INWARD = "#0b62a4", "#b8500b"
_NAME = {"size": 11, "weight": "bold", "color": _INK}
_KIND = {"size": 8.5, "color": _FAINT}
_PORT = {"size": 9, "color": _INK, "family": "monospace"}
_MESSAGE = {"size": 9}
_NOTE = {"size": 7.5, "color": _FAINT}


@dataclass(frozen=True)
class _Labels:
    """The words in a picture."""

    wiring: Wiring
    kinds: dict[str, str]
    turns: Mapping[str, list[int]]
    """By sending port, the steps of the schedule in which it sends."""
    course: tuple[str, ...] = ()
    """The search and the phases, a line each."""

    @classmethod
    def of(cls, source: ConfigSource | Wiring) -> _Labels:
        if isinstance(source, Wiring):
            subgraphs = source.subgraphs if isinstance(source, Graph) else {}
            return cls(source, {name: type(one).__name__ for name, one in subgraphs.items()}, {})
        config = load_config(source)
        wiring, turns = config.wiring(), dict[str, list[int]]()
        for number, step in enumerate(config.schedule.steps, 1):
            for address in config.schedule.senders(step, wiring):
                turns.setdefault(address, []).append(number)
        kinds = {name: entry.type for name, entry in config.subgraphs.items()}
        return cls(wiring, kinds, turns, tuple(course_of(config)))

    def kind(self, box: Box) -> str:
        return "(drawn again)" if box.repeat else self.kinds.get(box.name, "")

    def port(self, address: str) -> str:
        return self.wiring.ports[address].name

    def message(self, address: str) -> str:
        sent = self.wiring.ports[address].sends.__name__
        turns = ", ".join(map(str, self.turns.get(address, ())))
        return f"{sent} ({turns})" if turns else sent

    def axes(self, address: str) -> str:
        if isinstance(self.wiring, Graph):
            return " x ".join(map(str, self.wiring.shape(address)))
        return " x ".join(self.wiring.ports[address].axes)


def outline(source: ConfigSource | Wiring) -> str:
    """The graph as plain text: each subgraph, and what each of its ports sends to which other.

    Parameters
    ----------
    source : Graph, Config, str, path or dict
        A built graph, or anything that `load_config` takes. A config needs no data for this.

    Returns
    -------
    str
    """
    labels = _Labels.of(source)
    wiring, lines = labels.wiring, []
    ports = max(map(len, map(labels.port, wiring.ports)), default=0)
    messages = max(map(len, map(labels.message, wiring.ports)), default=0)
    for name in wiring.network:
        lines.append(f"{name}: {labels.kinds[name]}" if labels.kinds else name)
        for address in wiring.addresses(name):
            arrow = f" {labels.message(address)} ".ljust(messages + 4, "-")
            target = f"{', '.join(wiring.partners[address])}  [{labels.axes(address)}]"
            lines.append(f"    {labels.port(address):{ports}}  --{arrow}>  {target}")
    return "\n".join(lines)


def draw(source: ConfigSource | Wiring, *, turns: Mapping[str, list[int]] | None = None) -> Figure:
    """Draw a graph: a box for each subgraph, and an arrow for each message, with its type.

    Parameters
    ----------
    source : Graph, Config, str, path or dict
        A built graph, or anything that `load_config` takes. A config needs no data for this.
    turns : mapping of str to list of int, optional
        By port, the steps in which it sends, in the place of the config's schedule.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from matplotlib.figure import Figure

    labels = _Labels.of(source)
    labels = replace(labels, turns=turns or labels.turns)
    boxes = lay_out(labels.wiring)
    spans = _column_spans(boxes, labels)
    notes = ["Each arrow names the type of its message."]
    if labels.turns:
        notes.append("In brackets: the step of the schedule that sends it.")
    note = " ".join(notes)
    texts = (_width(note, _NOTE), *(_width(line, _MESSAGE) for line in labels.course))
    width = max(*texts, *(right for _, right in spans.values()))
    bottom = max((box.last_row for box in boxes), default=0) * _ROW + _FOOT + 0.3
    foot, bottom = bottom, bottom + _LINE * len(labels.course)
    figure = Figure(figsize=(width + 2 * _PAD, bottom + _HEAD + 2 * _PAD))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-_PAD, width + _PAD))
    axes.set_ylim(bottom + _PAD, -_HEAD - _PAD)
    axes.set_axis_off()
    _write(axes, 0, foot - 0.05, note, _NOTE, "left")
    for number, line in enumerate(labels.course, 1):
        _write(axes, 0, foot - 0.05 + _LINE * number, line, {**_MESSAGE, "color": _INK}, "left")
    for box in boxes:
        _draw_box(axes, box, spans[box.column], labels)
        _draw_wires(axes, box, spans, labels)
    return figure


def _column_spans(boxes: list[Box], labels: _Labels) -> dict[int, tuple[float, float]]:
    """The left and right edge of each column. Boxes and gaps are as wide as their words."""
    widths: dict[int, float] = {0: 0.0}
    gaps: dict[int, float] = {}
    for box in boxes:
        sides = {-1: 0.0, 1: 0.0}
        for wires, end, neighbour in (
            (box.wires, 1, box.parent),
            *((child.wires, 0, child) for child in box.children),
        ):
            if neighbour is not None:
                side = neighbour.column - box.column
                sides[side] = max(sides[side], *(_width(labels.port(w[end]), _PORT) for w in wires))
        words = (
            _width(box.name, _NAME),
            _width(labels.kind(box), _KIND),
            sum(sides.values()) + 0.2,
        )
        widths[box.column] = max(widths.get(box.column, 0.0), *words)
        after = box.column - (box.column > 0)
        for near, far in box.wires:
            sent = (_width(labels.message(address), _MESSAGE) for address in (near, far))
            gaps[after] = max(gaps.get(after, 0.7), _width(labels.axes(near), _NOTE), *sent)
    spans, left = {}, 0.0
    for column in sorted(widths):
        spans[column] = (left, left + widths[column] + 3 * _PAD)
        left = spans[column][1] + gaps.get(column, 0.0) + 3 * _PAD
    return spans


def _draw_box(axes: Axes, box: Box, span: tuple[float, float], labels: _Labels) -> None:
    from matplotlib.patches import FancyBboxPatch

    left, right = span
    top, bottom = box.row * _ROW - _HEAD, box.last_row * _ROW + _FOOT
    style: dict[str, Any] = {"fc": "white", "ls": "--"} if box.repeat else {"fc": _FILL}
    corners = "round,pad=0,rounding_size=0.07"
    axes.add_patch(
        FancyBboxPatch((left, top), right - left, bottom - top, corners, ec=_FAINT, **style)
    )
    _write(axes, (left + right) / 2, top + 0.18, box.name, _NAME)
    _write(axes, (left + right) / 2, top + 0.38, labels.kind(box), _KIND)


def _draw_wires(
    axes: Axes, box: Box, spans: dict[int, tuple[float, float]], labels: _Labels
) -> None:
    """Two arrows for each wire. The upper one points away from the middle of the picture."""
    side = 1 if box.column > 0 else -1
    for row, (near, far) in enumerate(box.wires, box.row):
        start, end = spans[box.column - side][side > 0], spans[box.column][side < 0]
        middle, y = (start + end) / 2, row * _ROW
        for address, tail, head, colour, lift, inside in (
            (near, start, end, _OUTWARD, -1, -side),
            (far, end, start, _INWARD, 1, side),
        ):
            level = y + 0.05 * lift
            arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 1, "lw": 1.2}
            axes.annotate("", (head, level), (tail, level), arrowprops=arrow)
            style = {**_MESSAGE, "color": colour}
            _write(axes, middle, y + 0.17 * lift, labels.message(address), style)
            align = "left" if inside > 0 else "right"
            _write(axes, tail + 0.08 * inside, y, labels.port(address), _PORT, align)
        _write(axes, middle, y + 0.35, labels.axes(near), _NOTE)


def _write(
    axes: Axes, x: float, y: float, text: str, style: dict[str, Any], align: str = "center"
) -> None:
    axes.text(x, y, text, ha=align, va="center", parse_math=False, **style)


def _width(text: str, style: dict[str, Any]) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(**{key: value for key, value in style.items() if key != "color"})
    return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]) / 72
