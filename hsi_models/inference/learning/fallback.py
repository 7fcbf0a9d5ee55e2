"""Run an engine, and go back to its best state if the run goes wrong."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hsi_models.inference.mapping.mapper import Callbacks
from hsi_models.inference.settings import ENDMEMBERS, SOLVER
from turbograph import Engine, MessageError, Parameters

_RUNAWAY = 3.0
"""A last residual this many times the least, and above that of no fit worth having."""
_POOR_RESIDUAL = 0.5


@dataclass(frozen=True, eq=False)
class _State:
    iteration: int
    messages: tuple[dict[str, Any], dict[str, Any]]
    parameters: dict[str, Parameters]
    residual: float
    """The solver's, if it reports one."""


def run_phase(engine: Engine, callbacks: Callbacks) -> str | None:
    """Say what went wrong, if the engine had to go back to the latest state of least residual."""
    best = last = None
    try:
        while not engine.phase_over:
            step = engine.step()
            parameters = {name: one.parameters for name, one in engine.graph.subgraphs.items()}
            residual = step.diagnostics.get(f"{SOLVER}.residual", 0.0)
            last = _State(step.iteration, (dict(engine.sent), step.received), parameters, residual)
            best = best if best and not residual <= best.residual else last
            for callback in callbacks:
                callback(step)
    except MessageError as error:
        if best is None:
            raise
        return _go_back(engine, best, str(error))
    if best is None or last is None:
        return None
    if not last.residual <= max(_RUNAWAY * best.residual, _POOR_RESIDUAL):
        grew = f"the residual grew from {best.residual:.2g} to {last.residual:.2g}"
        return _go_back(engine, best, grew)
    if not np.isfinite(engine.belief(ENDMEMBERS).mean).all():
        return _go_back(engine, best, "the spectra ceased to be finite")
    return None


def _go_back(engine: Engine, state: _State, failure: str) -> str:
    engine.sent, engine.received = map(dict, state.messages)
    for name, parameters in state.parameters.items():
        engine.graph[name].parameters = parameters
    return f"{failure}, so it went back to its best state, that of iteration {state.iteration}"
