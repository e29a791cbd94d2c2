"""numba's settings for all kernels.

Its cache misses changes in other files, so a kernel calls only kernels of its own file.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums allow vector instructions. NaN and infinity keep their meaning. Without inlining, a kernel
# rounds differently when it is fresh than when it comes from the cache, and a seed would not fix the result.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy", "forceinline": True}


def kernel(function: Function) -> Function:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable, so every process compiles for itself
        return numba.njit(**_OPTIONS)(function)
