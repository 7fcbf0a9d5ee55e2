"""Run an engine, and keep its best state in case the run goes wrong."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hsi_models.inference.settings import ENDMEMBERS, SOLVER
from turbograph import Engine, Gaussian, MessageError, Parameters, Step

_RUNAWAY = 3.0
"""A last residual this many times the least, and above that of no fit worth having."""
_POOR_RESIDUAL = 0.5


@dataclass(frozen=True, eq=False)
class State:
    iteration: int
    endmembers: Gaussian
    parameters: dict[str, Parameters]
    residual: float
    """The solver's, if it reports one."""


def run(engine: Engine, callbacks: Sequence[Callable[[Step], object]]) -> tuple[State, str | None]:
    """The last state. Or, with what went wrong, the latest of those with the least residual."""
    states: list[State] = []

    def keep(step: Step) -> None:
        parameters = {name: one.parameters for name, one in engine.graph.subgraphs.items()}
        residual = step.diagnostics.get(f"{SOLVER}.residual", 0.0)
        state = State(step.iteration, engine.belief(ENDMEMBERS), parameters, residual)
        states[:] = [states[0] if states and not residual <= states[0].residual else state, state]

    try:
        engine.run([keep, *callbacks])
    except MessageError as error:
        if not states:
            raise
        return states[0], str(error)
    best, last = states
    if not last.residual <= max(_RUNAWAY * best.residual, _POOR_RESIDUAL):
        return best, f"the residual grew from {best.residual:.2g} to {last.residual:.2g}"
    if not np.isfinite(last.endmembers.mean).all():
        return best, "the spectra ceased to be finite"
    return last, None
