"""Lets a kernel reach records that lie in many separate arrays."""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic


def record_at(dtype: np.dtype) -> Any:
    """A function for kernels, from an address to the record of this type there. The caller keeps its array alive."""
    record = numba.from_dtype(dtype)

    @intrinsic
    def at(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(record))

        return record(address), generate

    return at
