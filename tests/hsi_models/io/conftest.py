from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture(scope="session")
def field():
    """A noisy scene of three smooth spectra, 26 x 22 x 40, with what made it."""
    rng = np.random.default_rng(5)
    centres = 450.0 + 50 * np.arange(40)
    place = np.linspace(0, 1, 40)
    spectra = np.array([0.1 + 0.4 * place, 0.3 + 0.2 * np.sin(7 * place), 0.55 - 0.4 * place**2])
    fractions = rng.dirichlet([0.25] * 3, (26, 22))
    cube = (fractions @ spectra + rng.normal(0, 0.002, (26, 22, 40))).astype(np.float32)
    widths = np.linspace(8, 12, 40).round(3)
    return SimpleNamespace(cube=cube, fractions=fractions, centres=centres, widths=widths)
