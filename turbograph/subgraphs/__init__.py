"""The built-in subgraphs. A config can name any of these."""

from turbograph.subgraphs.gauss_markov import GaussMarkovChain
from turbograph.subgraphs.independent import Independent, IndependentBernoulli, IndependentGaussian
from turbograph.subgraphs.ising import IsingMRF
from turbograph.subgraphs.link import SupportLink

__all__ = [
    "GaussMarkovChain",
    "Independent",
    "IndependentBernoulli",
    "IndependentGaussian",
    "IsingMRF",
    "SupportLink",
]
