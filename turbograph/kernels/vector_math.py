"""Special functions written as plain arithmetic, for use inside kernels.

A call to the C library's `exp`, `log` or `erfc` stops a loop from vectorising. These agree with
them to about 1e-12, and make the loops that use them several times faster.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from turbograph.compilation.compiled import inline

_LOG_2 = math.log(2.0)
INVERSE_ROOT_2PI = 1.0 / math.sqrt(2.0 * math.pi)


def bit_cast(source: Any, target: Any) -> Any:
    def cast(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(cast)


_to_bits = bit_cast(types.float64, types.int64)
_from_bits = bit_cast(types.int64, types.float64)

_EXP_SERIES = tuple(1.0 / math.factorial(power) for power in range(11, -1, -1))
_ATANH_SERIES = tuple(1.0 / power for power in range(17, 0, -2))


def _unrolled_horner(typing_context: Any, coefficients: Any, x: Any) -> Any:
    """A polynomial, highest power first. A loop over the tuple would not be unrolled."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = builder.extract_value(arguments[0], 0)
        for index in range(1, len(coefficients)):
            product = builder.fmul(total, arguments[1], flags=("contract",))
            term = builder.extract_value(arguments[0], index)
            total = builder.fadd(product, term, flags=("contract",))
        return total

    return x(coefficients, x), generate


horner: Callable[[tuple[Any, ...], Any], Any] = intrinsic(_unrolled_horner)


@inline
def exp(x: float) -> float:
    """e**x, with x held within +-300 so that products of results neither vanish nor overflow."""
    x = -300.0 if x < -300.0 else x
    x = 300.0 if x > 300.0 else x
    exponent = np.floor(x / _LOG_2 + 0.5)
    # Adding 2**52 leaves the biased exponent in the low bits, without a float-to-int conversion.
    power_of_two: float = _from_bits(_to_bits(exponent + (2.0**52 + 1023.0)) << 52)
    value: float = horner(_EXP_SERIES, x - exponent * _LOG_2) * power_of_two
    return value


@inline
def log(x: float) -> float:
    """The natural logarithm of a positive, normal number."""
    exponent = (_to_bits(x) - 0x3FE6A09E667F3BCD) >> 52  # Leaves a mantissa in [0.707, 1.414).
    mantissa = _from_bits(_to_bits(x) - (exponent << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    value: float = 2.0 * ratio * horner(_ATANH_SERIES, ratio * ratio) + np.int32(exponent) * _LOG_2
    return value if x == x else x


def _scaled_remainder(u: Any) -> Any:
    """(x + 4) * hazard_remainder(x), which is smooth in u = (x - 4) / (x + 4) on [-1, 1]."""
    x = 4.0 * (1.0 + u) / (1.0 - u)
    far = np.zeros_like(x)
    for term in range(400, 1, -1):
        far = term / (x + far)
    near = 1.0 / (math.sqrt(2.0 / math.pi) / erfcx(x / math.sqrt(2.0)) - x) - x
    return (x + 4.0) * np.where(x < 2.0, near, far)


def remainder_series(degree: int) -> tuple[float, ...]:
    series = Chebyshev.interpolate(_scaled_remainder, degree).convert(kind=Polynomial)
    return tuple(float(term) for term in series.coef)[::-1]


_REMAINDER_SERIES = remainder_series(23)


@inline
def hazard_remainder(x: float) -> float:
    """w, where the standard normal's hazard at x >= 0 is pdf(x) / tail(x) = x + 1 / (x + w).

    A standard normal cut off below x then exceeds x by g = 1 / (x + w) on average, with variance
    g (w - g). Neither cancels, however far out x is.
    """
    inverse = 1.0 / (x + 4.0)
    value: float = horner(_REMAINDER_SERIES, (x - 4.0) * inverse) * inverse
    return value
