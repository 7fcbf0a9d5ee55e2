"""An EXIT-style chart: two subgraphs improving each other across one wire."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from turbograph.core.graph import owner
from turbograph.distributions.messages import Bernoulli, Gaussian, Message, product
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array
from turbograph.teaching.prediction import TransferCurve, needs_belief
from turbograph.teaching.recorder import Recorder, last_sent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure


def exit_chart(
    recorder: Recorder,
    port: str,
    *,
    truth: ArrayLike | None = None,
    axes: Axes | None = None,
    curves: Mapping[str, TransferCurve] | None = None,
) -> Figure | SubFigure:
    """Plot how good the message from a port is against how good the reply to it is.

    The run is a staircase, which climbs between the two ports' transfer curves until they meet.

    Parameters
    ----------
    recorder : Recorder
        Of the run.
    port : str
        As ``"subgraph.port"``, on a wire of two ports.
    truth : array_like, optional
        The true values on the wire. Without them, messages are taken at their word.
    axes : matplotlib.axes.Axes, optional
        To draw in, in the place of a new figure.
    curves : mapping of str to TransferCurve, optional
        The `transfer_curve` of either port or both, by its name. They also fix the axes.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    ten Brink, "Convergence behavior of iteratively decoded parallel concatenated codes", IEEE
    Trans. Commun. 49(10), 2001.
    """
    from matplotlib.figure import Figure

    if not recorder.steps:
        raise ConfigError("the recorder is empty; pass it to engine.run([recorder]) first")
    there = last_sent(recorder.steps[0], port)
    if there.others:
        raise ConfigError(f"{port} is on a wire of more than two ports; chart a wire of two")
    back = last_sent(recorder.steps[0], there.target)
    if axes is None:
        axes = Figure(figsize=(5.2, 4.4), layout="constrained").add_subplot()
    colours = {there.source: "#0b62a4", back.source: "#b8500b"}
    for name, curve in (curves or {}).items():
        if name not in colours:
            raise ConfigError(
                f"the curve {name!r} is not of this wire; name it {' or '.join(colours)}"
            )
        points = (curve.sent, curve.heard) if name == there.source else (curve.heard, curve.sent)
        axes.plot(*points, color=colours[name], label=f"{owner(name)}, predicted")
    limits = np.concatenate([curve.heard for curve in curves.values()]) if curves else None
    for number, run in enumerate(recorder.runs()):
        corners, moved = staircase(run, port, truth, extrinsic=bool(curves))
        axes.plot(*corners.T, color="#5c6775", linewidth=0.9, label="the run")
        for index, (name, colour) in enumerate(colours.items()):
            label = f"after {owner(name)} sends"
            axes.plot(*corners[moved == index].T, "o", color=colour, markersize=4, label=label)
        axes.plot(*corners[-1:].T, "*", color="black", markersize=11, label="the end")
        if number == 0:
            for text in axes.legend(frameon=False).get_texts():
                text.set_parse_math(False)
    for sent, set_label in ((there, axes.set_xlabel), (back, axes.set_ylabel)):
        set_label(
            f"{sent.source}\n{_unit(sent.message, truth is not None, bool(curves))}",
            parse_math=False,
        )
    if isinstance(there.message, Bernoulli):
        axes.set(xlim=(0.0, 1.0), ylim=(0.0, 1.0))
    elif limits is not None:
        axes.set(xlim=(limits.min(), limits.max()), ylim=(limits.min(), limits.max()))
    axes.grid(alpha=0.25)
    return axes.figure


def staircase(
    run: Recorder, port: str, truth: ArrayLike | None, *, extrinsic: bool = False
) -> tuple[Array, Array]:
    """The qualities (from `port`, to `port`) after each message, and which of the two had moved."""
    ends = (port, last_sent(run.steps[0], port).target)
    latest: dict[int, Message] = {}
    qualities: dict[int, float] = {}
    corners = []
    for sent in (sent for step in run for sent in step.sent if sent.source in ends):
        moved = ends.index(sent.source)
        if not latest and isinstance(sent.message, Bernoulli):  # It starts from even odds.
            latest[1 - moved] = Bernoulli.flat(sent.message.shape)
            corners.append((0.0, 0.0, 1 - moved))
        latest[moved] = sent.message
        if len(latest) == 2:
            for end in {moved, *(latest.keys() - qualities.keys())}:
                qualities[end] = quality(latest[end], latest[1 - end], truth, extrinsic)
            corners.append((qualities[0], qualities[1], moved))
    table = np.array(corners)
    return table[:, :2], table[:, 2]


def quality(
    message: Message, opposite: Message, truth: ArrayLike | None, extrinsic: bool = False
) -> float:
    """Bits for each binary variable, or precision in dB. NaN if flat or exact.

    A prior that is not Gaussian is judged by the belief that it gives with the `opposite` message,
    or if `extrinsic`, by what it adds to that message.
    """
    judged: Any = product(message, opposite) if needs_belief(message) else message
    if truth is not None:
        truth = np.asarray(truth) + 0.0
        shape = judged.shape or np.broadcast_shapes(*(x.shape for _, x in judged.arrays()))
        if np.squeeze(truth).shape != tuple(size for size in shape if size != 1):
            raise ConfigError(f"truth has shape {truth.shape}; give it the wire's, {shape}")
        truth = truth.reshape(shape)
    found = float(judged.quality(truth))
    if extrinsic and judged is not message:
        added = 10.0 ** (found / 10.0) - np.nan_to_num(10.0 ** (opposite.quality(truth) / 10.0))
        return float(10.0 * np.log10(added)) if added > 0.0 else np.nan
    return found


def _unit(message: Message, measured: bool, extrinsic: bool) -> str:
    unit = "precision of the belief (dB)" if needs_belief(message) else message.quality_unit
    unit = Gaussian.quality_unit if extrinsic and needs_belief(message) else unit
    return f"{'measured' if measured else 'claimed'} {unit}"
