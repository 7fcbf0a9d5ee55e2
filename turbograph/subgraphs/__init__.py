"""The built-in subgraphs. A config can name any of these."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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
    from turbograph.subgraphs.independent import (
        Independent,
        IndependentBernoulli,
        IndependentGaussian,
    )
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

# Each is loaded on first use, since a graph needs few of them, and some need much of SciPy.
_HOMES = {
    "arithmetic": "Product Sum",
    "bilinear_amp": "BilinearAMP",
    "bilinear_ep": "BilinearEP",
    "binary_chain": "BinaryMarkovChain",
    "channel": "GaussianChannel",
    "denoiser": "Denoiser",
    "elementwise": "Abs Elementwise ReLU Sign",
    "gate": "Gate",
    "gauss_markov": "GaussMarkovChain",
    "gaussian_mrf": "GaussianMRF",
    "independent": "Independent IndependentBernoulli IndependentGaussian",
    "ising": "IsingMRF",
    "ising_network": "IsingNetwork",
    "label_link": "LabelLink",
    "likelihoods": "LikelihoodChannel MagnitudeChannel PoissonChannel ProbitChannel",
    "linear_amp": "LinearAMP",
    "linear_vamp": "LinearVAMP",
    "link": "SupportLink",
    "mapper": "SymbolMapper",
    "markov_tree": "BinaryMarkovTree MarkovTree",
    "parity": "ParityChecks",
    "potts": "PottsMRF",
    "relays": "Interleaver Reshape Transpose",
    "state_space": "StateSpace",
    "trellis": "Trellis",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name == module:
            return import_module(f"{__name__}.{module}")
        if name in names.split():
            globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
