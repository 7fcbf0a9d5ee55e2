"""How far apart bands lie."""

import numpy as np

from hsi_models.scenes.cube import Floats


def local_spacing(steps: Floats) -> Floats:
    """The typical step near each step. A median ignores a gap, but follows a change of detector."""
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 5, mode="symmetric"), 11)
    return np.asarray(np.median(nearby, axis=1))
