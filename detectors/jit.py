"""How every kernel is compiled."""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _source_digest(folder: str) -> str:
    """Of the code that a kernel in this folder can call: its own folder's, and that of `online`."""
    root = Path(__file__).parent
    paths = {Path(__file__), *(root / "online").rglob("*.py"), *(root / folder).rglob("*.py")}
    sources = (path.read_bytes() for path in sorted(paths))
    return f"{zlib.crc32(b''.join(sources)):08x}"


def kernel(function: Function, **flags: Any) -> Function:
    """Compile `function` on first use, without the GIL, and keep the machine code on disk where that is possible."""
    flags = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **flags}
    # numba names its cache after the function, and notices edits to that function's file alone. After an upgrade a
    # caller would keep the old code of the kernels that it calls, and run it on arrays of a new layout.
    function.__qualname__ += "_" + _source_digest(function.__module__.removeprefix("detectors.").partition(".")[0])
    try:
        compiled = numba.njit(cache=True, **flags)(function)
    except RuntimeError:  # Neither the install nor the home folder is writable.
        compiled = numba.njit(**flags)(function)
    # A call with a constant for an argument would be compiled again for each such constant.
    for_types = compiled.get_call_template
    compiled.get_call_template = lambda args, named: for_types(tuple(map(numba.types.unliteral, args)), named)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """A kernel that is copied into its callers, for the small steps of a hot loop."""
    return kernel(function, forceinline=True)


def vectorized(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that its loops use SIMD. NaN and infinity keep their meaning."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def borrowing(function: Function) -> Function:
    """An inlined kernel that allocates nothing, and so need not count references to the arrays that it is lent."""
    return kernel(function, forceinline=True, _nrt=False)
