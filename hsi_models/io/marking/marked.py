"""What a reader of marks returns."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

MOST_CLASSES = 256


@dataclass(frozen=True)
class Marked:
    pixels: dict[str, NDArray[np.intp]]
    """For each class its distinct pixels, as row * width + col."""
    outside: Counter[str]
    """For each class, how many marks miss the scene."""
    kind: str
    """What those are: pixels or shapes."""
    notes: tuple[str, ...]
