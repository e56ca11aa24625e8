"""exp and log(1 + x) as plain arithmetic, which SIMD can run on many numbers at once. Calls to libm cannot."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from detectors.jit import kernel

LN2 = math.log(2.0)
_EXP_SERIES = tuple(1.0 / math.factorial(k) for k in range(11, -1, -1))
_ATANH_SERIES = tuple(2.0 / k for k in range(21, 0, -2))
_ROUNDER = 2.0**52 + 1023.0  # Adding it leaves a whole number, with the exponent's bias, in the lowest bits.


@intrinsic
def _as_exponent(_: Any, rounded: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.int64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), arguments[0].type)

    return types.float64(types.float64), generate


def _exact_inline(function: Any) -> Any:
    """Never reordered, whatever the caller allows: the rounding trick depends on it, and so do exact replays."""
    return kernel(function, forceinline=True, fastmath=False)


@_exact_inline
def decay(x: float) -> float:
    """exp(−x) for x ≥ 0, to 13 digits. It stops falling at x = 100, so that products stay far from underflow."""
    x = x if x < 100.0 else 100.0
    rounded = _ROUNDER - x * (1.0 / LN2)
    rest = -x - (rounded - _ROUNDER) * LN2
    c, square = _EXP_SERIES, rest * rest
    odd = ((((c[0] * square + c[2]) * square + c[4]) * square + c[6]) * square + c[8]) * square + c[10]
    even = ((((c[1] * square + c[3]) * square + c[5]) * square + c[7]) * square + c[9]) * square + c[11]
    return float((even + rest * odd) * _as_exponent(rounded))


@_exact_inline
def log1p(x: float) -> float:
    """log(1 + x) for x from 0 to 1, to 11 digits."""
    s = x / (2.0 + x)
    c, square = _ATANH_SERIES, s * s
    fourth = square * square
    even = ((((c[0] * fourth + c[2]) * fourth + c[4]) * fourth + c[6]) * fourth + c[8]) * fourth + c[10]
    odd = (((c[1] * fourth + c[3]) * fourth + c[5]) * fourth + c[7]) * fourth + c[9]
    return float(s * (even + square * odd))
