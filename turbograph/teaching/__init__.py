"""Watch a graph at work: record its messages, explain them, chart them and replay them."""

from turbograph.teaching.exit_chart import exit_chart
from turbograph.teaching.prediction import TransferCurve, state_evolution, transfer_curve
from turbograph.teaching.recorder import Recorder
from turbograph.teaching.replay import write_replay
from turbograph.teaching.words import explain

__all__ = [
    "Recorder",
    "TransferCurve",
    "exit_chart",
    "explain",
    "state_evolution",
    "transfer_curve",
    "write_replay",
]
