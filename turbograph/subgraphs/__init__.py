"""The built-in subgraphs. A config can name any of these."""

from turbograph.subgraphs.arithmetic import Product, Sum
from turbograph.subgraphs.bilinear_amp import BilinearAMP
from turbograph.subgraphs.bilinear_ep import BilinearEP
from turbograph.subgraphs.binary_chain import BinaryMarkovChain
from turbograph.subgraphs.channel import GaussianChannel
from turbograph.subgraphs.denoiser import Denoiser
from turbograph.subgraphs.elementwise import Abs, Elementwise, ReLU, Sign
from turbograph.subgraphs.gate import Gate
from turbograph.subgraphs.gauss_markov import GaussMarkovChain
from turbograph.subgraphs.gaussian_mrf import GaussianMRF
from turbograph.subgraphs.independent import Independent, IndependentBernoulli, IndependentGaussian
from turbograph.subgraphs.ising import IsingMRF
from turbograph.subgraphs.ising_network import IsingNetwork
from turbograph.subgraphs.label_link import LabelLink
from turbograph.subgraphs.likelihoods import (
    LikelihoodChannel,
    MagnitudeChannel,
    PoissonChannel,
    ProbitChannel,
)
from turbograph.subgraphs.linear_amp import LinearAMP
from turbograph.subgraphs.linear_vamp import LinearVAMP
from turbograph.subgraphs.link import SupportLink
from turbograph.subgraphs.mapper import SymbolMapper
from turbograph.subgraphs.markov_tree import BinaryMarkovTree, MarkovTree
from turbograph.subgraphs.parity import ParityChecks
from turbograph.subgraphs.potts import PottsMRF
from turbograph.subgraphs.relays import Interleaver, Reshape, Transpose
from turbograph.subgraphs.state_space import StateSpace
from turbograph.subgraphs.trellis import Trellis

__all__ = [
    "Abs",
    "BilinearAMP",
    "BilinearEP",
    "BinaryMarkovChain",
    "BinaryMarkovTree",
    "Denoiser",
    "Elementwise",
    "Gate",
    "GaussMarkovChain",
    "GaussianChannel",
    "GaussianMRF",
    "Independent",
    "IndependentBernoulli",
    "IndependentGaussian",
    "Interleaver",
    "IsingMRF",
    "IsingNetwork",
    "LabelLink",
    "LikelihoodChannel",
    "LinearAMP",
    "LinearVAMP",
    "MagnitudeChannel",
    "MarkovTree",
    "ParityChecks",
    "PoissonChannel",
    "PottsMRF",
    "ProbitChannel",
    "Product",
    "ReLU",
    "Reshape",
    "Sign",
    "StateSpace",
    "Sum",
    "SupportLink",
    "SymbolMapper",
    "Transpose",
    "Trellis",
]
