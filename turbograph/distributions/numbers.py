"""The few formulas that differ between real variables and circular complex ones."""

from typing import Any

import numpy as np

from turbograph.foundation.parameters import Array


def square(x: Any) -> Array:
    """|x|**2."""
    return np.asarray(x.real**2 + x.imag**2 if np.iscomplexobj(x) else np.square(x))


def parts(x: Any) -> int:
    """The real numbers in each entry: 1, or 2 if it is complex."""
    return 2 if np.iscomplexobj(x) else 1


def log_normal(deviation: Any, variance: Array) -> Array:
    """log N(deviation; 0, variance). A complex deviation has half the variance in each part."""
    if np.iscomplexobj(deviation):
        return np.asarray(-square(deviation) / variance - np.log(np.pi * variance))
    return np.asarray(-0.5 * (deviation**2 / variance + np.log(2.0 * np.pi * variance)))


def white_noise(shape: tuple[int, ...], random: np.random.Generator, is_complex: bool) -> Array:
    """Independent normal draws with E|x|**2 = 1."""
    if not is_complex:
        return np.asarray(random.standard_normal(shape))
    return np.asarray(
        (random.standard_normal(shape) + 1j * random.standard_normal(shape)) * 0.5**0.5
    )


def choose(log_weights: Array, random: np.random.Generator, axis: int = -1) -> Any:
    """An index along `axis`, drawn in proportion to the weights, by Gumbel's rule."""
    return np.argmax(log_weights + random.gumbel(size=log_weights.shape), axis=axis)
