"""The plugins for real scenes. A config names them as `hsi_models.subgraphs:Class`."""

from hsi_models.subgraphs.anchor import Anchor
from hsi_models.subgraphs.brightness import Brightness
from hsi_models.subgraphs.classes import SpectralClasses
from hsi_models.subgraphs.given_spectra import HeldSpectra, KnownSpectra
from hsi_models.subgraphs.mixing import VariableMixing
from hsi_models.subgraphs.simplex import Amounts, SimplexLink
from hsi_models.subgraphs.tails import HeavyTails

__all__ = [
    "Amounts",
    "Anchor",
    "Brightness",
    "HeavyTails",
    "HeldSpectra",
    "KnownSpectra",
    "SimplexLink",
    "SpectralClasses",
    "VariableMixing",
]
