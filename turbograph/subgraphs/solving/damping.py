"""Damping that finds its own step."""

import numpy as np

from turbograph.foundation.parameters import Array

_LONGEST, _SHORTEST = 0.8, 0.05
_CUT, _GROWTH = 0.7, 1.05


class AdaptiveStep:
    """A step for each row: shorter when a move turns back on the last, and otherwise longer.

    A fixed-point iteration that overshoots changes direction at every step. Damping cures that,
    and only slows one that keeps its direction.
    """

    def __init__(self, longest: float = _LONGEST) -> None:
        self._longest = longest
        self.length: Array = np.array(longest)
        self._last: Array | None = None

    def after(self, move: Array) -> "AdaptiveStep":
        """The step that follows a move of the estimate. This one is left as it was."""
        following = AdaptiveStep(self._longest)
        following.length, following._last = self.length, move
        if self._last is not None:
            turned = np.sum((move * self._last.conj()).real, axis=1, keepdims=True) < 0.0
            length = self.length * np.where(turned, _CUT, _GROWTH)
            following.length = np.clip(length, _SHORTEST, self._longest)
        return following
