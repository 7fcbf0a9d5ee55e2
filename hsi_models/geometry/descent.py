"""Minimise a smooth function of a few variables. Importing SciPy's takes longer than a search."""

from collections import deque
from collections.abc import Callable

import numpy as np

from turbograph.foundation.parameters import Array

_MEMORY = 10
_RETREATS = 15
_FLAT = 1e-5


def descend(
    loss: Callable[[Array], tuple[float, Array]],
    size: int,
    steps: int,
    tolerance: float,
    bounds: tuple[Array | float, Array | float] = (-np.inf, np.inf),
) -> Array:
    """Projected L-BFGS from zero, with backtracking. `loss` gives the value and the gradient.

    It stops once a step gains less than `tolerance`, relative to the value if that is above 1.
    """
    point, pairs = np.zeros(size), deque[tuple[Array, Array]](maxlen=_MEMORY)
    value, slope = loss(point)
    for _ in range(steps):
        free = np.where(slope > 0, point > bounds[0], point < bounds[1])
        if not np.abs(slope * free).max() > _FLAT:
            break
        direction = -_newton(slope * free, [(s * free, y * free) for s, y in pairs])
        for retreats in range(_RETREATS):
            move = np.clip(point + direction * 0.25**retreats, *bounds) - point
            reached, new_slope = loss(point + move)
            if reached < value + 1e-4 * min(float(slope @ move), 0.0):
                break
        else:
            break
        pairs.append((move, new_slope - slope))
        point, gain, value, slope = point + move, value - reached, reached, new_slope
        if gain <= tolerance * max(abs(value), 1.0):
            break
    return point


def _newton(slope: Array, pairs: list[tuple[Array, Array]]) -> Array:
    """The gradient times the inverse Hessian that moves, and changes of gradient, suggest."""
    curved = [(s, y, sy) for s, y in pairs if (sy := s @ y) > 1e-10 * (y @ y)]
    if not curved:
        return np.asarray(slope / max(float(np.linalg.norm(slope)), 1.0))
    shares = []
    for s, y, sy in reversed(curved):
        shares.append(s @ slope / sy)
        slope = slope - shares[-1] * y
    _, y, sy = curved[-1]
    slope = slope * (sy / (y @ y))
    for s, y, sy in curved:
        slope = slope + (shares.pop() - y @ slope / sy) * s
    return slope
