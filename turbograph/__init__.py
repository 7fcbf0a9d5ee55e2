"""Turbo message passing: subgraphs that trade typed messages through declared ports."""

from importlib import import_module

from turbograph import display
from turbograph.categorical import Categorical
from turbograph.config import Config
from turbograph.config_files import load_config, save_config
from turbograph.engine import Engine, Step
from turbograph.errors import ConfigError, MessageError, SolverWarning, TurboError, WiringError
from turbograph.graph import Graph
from turbograph.messages import Bernoulli, Gaussian, Message, Posterior, Prior
from turbograph.parameters import Parameters, Positive, Probability, Real
from turbograph.schedule import Schedule
from turbograph.subgraph import Port, Subgraph

__all__ = [
    "Bernoulli",
    "Categorical",
    "Config",
    "ConfigError",
    "Engine",
    "Gaussian",
    "Graph",
    "Message",
    "MessageError",
    "Parameters",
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
    "save_config",
]


display.loaders.append(lambda: import_module("turbograph.teaching.notebook"))
