"""The one way in which the package compiles a loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. Releasing the GIL lets the channel keep sending.

    numba rebuilds a kernel only when the kernel's own file changes, so a kernel calls only
    kernels from the same file.
    """
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
