"""The one way in which the package compiles a loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. Releasing the GIL lets the channel keep sending.

    numba rebuilds a kernel only when the kernel's own file changes, so a kernel calls only
    kernels from the same file, or those of `crypto.lines` and `crypto.aes`. After changing
    those two, delete the __pycache__ beside them.
    """
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def has_feature(name: str) -> bool:
    """Whether kernels may use some instructions. With NUMBA_CPU_NAME=generic they use none."""
    features = numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return f"+{name}" in features.split(",")


def start() -> None:
    """Pay now the half second that numba takes to load its first kernel."""
    _nothing()


@kernel
def _nothing() -> None:
    pass
