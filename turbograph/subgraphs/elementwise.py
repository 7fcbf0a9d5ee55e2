"""A function of each entry."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from turbograph.core.subgraph import Messages
from turbograph.distributions.density import limited
from turbograph.distributions.messages import Posterior
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.overrides import follows, retire
from turbograph.foundation.parameters import Array
from turbograph.subgraphs.solving.deterministic import Deterministic, open_port
from turbograph.subgraphs.solving.pieces import Pieces, Weighed, weigh, weigh_function


class Elementwise(Deterministic):
    """Any real function, applied to each entry.

    ::

        output = function(input)

    Each of those two ports, (component, sample), can be wired to a solver, a prior or a channel.
    The moments come from 100 chords of the function, placed where the belief has its mass and
    integrated exactly. So the function may have kinks, steps and several branches, and the output
    may be known precisely. They are good to about a thousandth of a standard deviation.

    Parameters
    ----------
    function : callable, optional
        From an array to one of its shape, and finite for all real values. A subclass may define
        the method `function` instead.

    References
    ----------
    Pandit, Sahraee-Ardakan, Rangan, Schniter and Fletcher, "Inference with deep generative priors
    in high dimensions", IEEE J. Sel. Areas Inf. Theory 1(1), 2020.

    Examples
    --------
    >>> from turbograph import Gaussian
    >>> heard = {"input": Gaussian(mean=[[1.0]]), "output": Gaussian(mean=[[8.0]], variance=1e-4)}
    >>> print(Elementwise(lambda x: x**3).moments("input", heard).mean.round(2))
    [[2.]]
    """

    ports = (open_port("input"), open_port("output"))
    causes = ("input",)

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        retire(cls, "_weigh", ["function"])

    def __init__(self, function: Callable[[Array], Array] | None = None, **parameters: Any) -> None:
        super().__init__(**parameters)
        if callable(function) != (type(self).function is Elementwise.function):
            raise ConfigError(
                "give a callable `function`, or define it in a subclass, but not both"
            )
        self._function: Any = function

    def function(self, x: Array) -> Array:
        """The output for each entry of `x`."""
        return np.asarray(self._function(x))

    def moments(self, port: str, heard: Messages) -> Posterior:
        x, z = heard["input"], heard["output"]
        arrays = np.broadcast_arrays(x.mean, limited(x.variance), z.mean, limited(z.variance))
        cells = self._weigh(*(array[..., None] for array in arrays))
        return cells.posterior(cells.x if port == "input" else cells.z)

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        return {"output": self.function(given["input"])}

    @follows()
    def _weigh(self, m: Array, v: Array, r: Array, w: Array) -> Weighed:
        return weigh_function(self.function, m, v, r, w)


class _Fixed(Elementwise):
    """One whose class defines the function, so that it is no argument."""

    def __init__(self, **parameters: Any) -> None:
        super().__init__(None, **parameters)


def _two_lines(slopes: tuple[int, int], intercepts: tuple[int, int] = (0, 0)) -> Pieces:
    return Pieces(
        np.array([-np.inf, 0.0, np.inf]), np.array(slopes, float), np.array(intercepts, float)
    )


class ReLU(_Fixed):
    """The rectifier of each real entry: an `Elementwise` whose moments are in closed form.

    ::

        output = max(input, 0)

    Its ports are `input` and `output`, and it has no parameters.
    """

    def function(self, x: Array) -> Array:
        return np.maximum(x, 0.0)

    def _weigh(self, m: Array, v: Array, r: Array, w: Array) -> Weighed:
        return weigh(_two_lines((0, 1)), m, v, r, w)


class Abs(_Fixed):
    """The absolute value of each real entry: an `Elementwise` whose moments are in closed form.

    ::

        output = |input|

    Its ports are `input` and `output`, and it has no parameters.
    """

    def function(self, x: Array) -> Array:
        return np.abs(x)

    def _weigh(self, m: Array, v: Array, r: Array, w: Array) -> Weighed:
        return weigh(_two_lines((-1, 1)), m, v, r, w)


class Sign(_Fixed):
    """The sign of each real entry: an `Elementwise` whose moments are in closed form.

    ::

        output = 1 if input > 0, and otherwise -1

    Its ports are `input` and `output`, and it has no parameters.
    """

    def function(self, x: Array) -> Array:
        return np.where(x > 0.0, 1.0, -1.0)

    def _weigh(self, m: Array, v: Array, r: Array, w: Array) -> Weighed:
        return weigh(_two_lines((0, 0), (-1, 1)), m, v, r, w)
