"""Checks for plugins. Each raises CheckFailed, with one line that names the mistake."""

from turbograph.testing.failure import CheckFailed
from turbograph.testing.priors import check_prior
from turbograph.testing.subgraphs import check_subgraph

__all__ = ["CheckFailed", "check_prior", "check_subgraph"]
