"""What our times are compared with: the usual Python inversions, and the least any method needs."""

import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from hsi_models.scenes.cube import Floats
from hsi_models.scenes.scene import Scene

Outcome = TypeVar("Outcome")
Row = tuple[str, ...]

MISSING = "not installed: add the extra `bench`"
_BLOCK_VALUES = 1 << 21


def timed(work: Callable[[], Outcome], repeats: int = 1) -> tuple[float, Outcome]:
    """The median time by the wall clock, and the last outcome."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        outcome = work()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), outcome


def pysptools_fcls(spectra: Floats, endmembers: Floats) -> Floats:
    """Raises ImportError without pysptools or cvxopt. Nothing stands in for them."""
    from pysptools.abundance_maps.amaps import FCLS

    return np.asarray(FCLS(np.array(spectra, np.float64), np.array(endmembers, np.float64)))


def spams_fcls(spectra: Floats, endmembers: Floats) -> Floats:
    """SPAMS's compiled and threaded active-set solver. Raises ImportError without it."""
    from spams import decompSimplex

    unit = np.abs(endmembers).max()  # Its tolerance is absolute.
    columns = (np.asfortranarray(each.T / unit, np.float64) for each in (spectra, endmembers))
    return np.asarray(decompSimplex(*columns).toarray().T)


PEERS = {"pysptools": pysptools_fcls, "SPAMS": spams_fcls}


def read_and_multiply(scene: Scene) -> Floats:
    """The limit: one read of the cube, and the product Y Y^T that even PCA needs."""
    rows, cols, bands = scene.shape
    height, product = max(1, _BLOCK_VALUES // (cols * bands)), np.zeros((bands, bands))
    for top in range(0, rows, height):
        spectra = scene.read(slice(top, top + height), slice(None)).reshape(-1, bands)
        product += spectra.T @ spectra
    return product
