"""The plugins for real scenes. A config names them as `hsi_models.subgraphs:Class`."""

from hsi_models.subgraphs.anchor import Anchor
from hsi_models.subgraphs.brightness import Brightness
from hsi_models.subgraphs.classes import SpectralClasses
from hsi_models.subgraphs.criterion import UnmixingCriterion
from hsi_models.subgraphs.given_spectra import HeldSpectra, KnownSpectra
from hsi_models.subgraphs.mixing import VariableMixing
from hsi_models.subgraphs.non_negative import NonNegative
from hsi_models.subgraphs.simplex import Amounts, SimplexLink
from hsi_models.subgraphs.tails import HeavyTails
from hsi_models.subgraphs.transformed_noise import TransformedNoise

__all__ = [
    "Amounts",
    "Anchor",
    "Brightness",
    "HeavyTails",
    "HeldSpectra",
    "KnownSpectra",
    "NonNegative",
    "SimplexLink",
    "SpectralClasses",
    "TransformedNoise",
    "UnmixingCriterion",
    "VariableMixing",
]
