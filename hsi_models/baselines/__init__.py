"""Other published methods of unmixing, to compare with. Spectra are rows: (pixels, bands)."""

from hsi_models.baselines.archetypes import archetypes
from hsi_models.baselines.least_squares import fcls
from hsi_models.baselines.minimum_volume import mvsa
from hsi_models.baselines.pure_pixel import fsnmf, vca
from hsi_models.baselines.sparse_nmf import l12_nmf
from hsi_models.baselines.total_variation import sunsal_tv

__all__ = ["archetypes", "fcls", "fsnmf", "l12_nmf", "mvsa", "sunsal_tv", "vca"]
