"""Turbo message passing: subgraphs that trade typed messages through declared ports."""

import sys
from importlib import import_module

from turbograph.configuration.config import Config
from turbograph.configuration.searching import run_search
from turbograph.core.engine import Engine
from turbograph.core.graph import Graph
from turbograph.core.phases import Phase
from turbograph.core.schedule import Schedule
from turbograph.core.search import Criterion
from turbograph.core.step import Step
from turbograph.core.subgraph import Port, Subgraph
from turbograph.distributions.categorical import Categorical
from turbograph.distributions.messages import (
    Bernoulli,
    ComplexGaussian,
    Gaussian,
    Message,
    Posterior,
    Prior,
)
from turbograph.foundation import display
from turbograph.foundation.errors import (
    ConfigError,
    MessageError,
    SolverWarning,
    TurboError,
    WiringError,
)
from turbograph.foundation.parameters import Parameters, Positive, Probability, Real
from turbograph.storage.config_files import load_config, save_config

__all__ = [
    "Bernoulli",
    "Categorical",
    "ComplexGaussian",
    "Config",
    "ConfigError",
    "Criterion",
    "Engine",
    "Gaussian",
    "Graph",
    "Message",
    "MessageError",
    "Parameters",
    "Phase",
    "Port",
    "Positive",
    "Posterior",
    "Prior",
    "Probability",
    "Real",
    "Schedule",
    "SolverWarning",
    "Step",
    "Subgraph",
    "TurboError",
    "WiringError",
    "load_config",
    "run_search",
    "save_config",
]


display.loaders.append(lambda: import_module("turbograph.teaching.notebook"))

# Up to release 0.2.0 these folders' modules lay beside this file, and plugins may import them so.
_FOLDERS = ("compilation", "configuration", "core", "distributions", "foundation", "storage")
for _name, _module in list(sys.modules.items()):
    if (_path := _name.split("."))[0] == __name__ and len(_path) == 3 and _path[1] in _FOLDERS:
        sys.modules[f"{__name__}.{_path[2]}"] = globals()[_path[2]] = _module
