"""exp(x) as plain arithmetic, which a loop can vectorise, as it cannot a call to the C library."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from smcal_cli.solvers.compiled import compiled

_TAYLOR = np.array([1 / math.factorial(k) for k in range(13, -1, -1)])


@intrinsic
def _power_of_two(typing_context: Any, k: Any) -> Any:
    """2ᵏ for a whole k, by writing it into a double's exponent."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.get_value_type(types.int64)
        k = builder.sext(builder.fptosi(arguments[0], context.get_value_type(types.int32)), whole)
        return builder.bitcast(builder.shl(builder.add(k, whole(1023)), whole(52)), arguments[0].type)

    return types.float64(types.float64), generate


@compiled
def exp(x: float) -> float:
    """Within rounding of the true value for |x| ≤ 700, and flat beyond."""
    x = min(max(x, -700.0), 700.0)
    k = np.rint(x * (1 / math.log(2)))
    rest = x - k * math.log(2)
    total = 0.0
    for power in range(14):
        total = total * rest + _TAYLOR[power]
    return total * _power_of_two(k)  # type: ignore[call-arg]
