"""The methods that the paper compares with. Spectra are rows: (pixels, bands)."""

from hsi_models.baselines.least_squares import fcls
from hsi_models.baselines.pure_pixel import fsnmf, vca

__all__ = ["fcls", "fsnmf", "vca"]
