"""Separable priors: posterior moments, evidence, and their own EM update."""

from turbograph.distributions.messages import ComplexGaussian, Gaussian
from turbograph.priors.column import ColumnPrior, Dirichlet
from turbograph.priors.discrete import Discrete
from turbograph.priors.gaussian_mixture import GaussianMixture
from turbograph.priors.laplace import Laplace
from turbograph.priors.non_negative_mixture import NonNegativeGaussianMixture
from turbograph.priors.spike_slab import SpikeSlab

__all__ = [
    "ColumnPrior",
    "ComplexGaussian",
    "Dirichlet",
    "Discrete",
    "Gaussian",
    "GaussianMixture",
    "Laplace",
    "NonNegativeGaussianMixture",
    "SpikeSlab",
]
