"""Compiling loops with numba. A compiled function is called a kernel.

The first job waits while its kernels compile, so they are kept to plain loops. numba compiles each
numpy function that a kernel calls, for each type of array, and `np.zeros` alone takes as long as a
small kernel. So where it can, the caller allocates the results and any scratch space.
"""

import contextlib
import functools
import hashlib
import logging
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import get_host_cpu_features
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from pdi import precompile

Function = TypeVar("Function", bound=Callable[..., Any])


class _CacheFile(IndexDataCacheFile):  # type: ignore[misc]
    """An index and its entries. Whatever a crash or a full disk has damaged counts as absent.

    numba writes the index before the entry, and reuses the names of expired entries. So each entry
    carries a hash of its own bytes, and of the source and signature that it was compiled for.
    """

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # unpickling damaged bytes can raise nearly anything
            return {}

    def load(self, key: Any) -> Any:
        try:
            digest, entry = super().load(key)
        except Exception:
            return None
        return pickle.loads(entry) if digest == self._digest(key, entry) else None

    def save(self, key: Any, data: Any) -> None:
        entry = self._dump(data)
        with contextlib.suppress(OSError):
            super().save(key, (self._digest(key, entry), entry))

    def _digest(self, key: Any, entry: bytes) -> bytes:
        return hashlib.sha256(f"{self._source_stamp} {key}".encode() + entry).digest()


class _PackageCache(FunctionCache):  # type: ignore[misc]
    """A cache whose entries expire when any of the package's source changes.

    numba's own looks only at the kernel's file. But constants and kernels from other files are
    compiled into a kernel too, and an upgrade would leave it silently using the old ones.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = (self._impl.locator.get_source_stamp(), package_digest())
        self._cache_file = _CacheFile(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba's own first imports all that it needs for compiling, which takes most of a second.
        Running a kernel needs only its memory manager."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. The function may not allocate or return an array, so
    numba counts no references, and compiles it a fifth faster."""
    return _compiled(function, allocates=False)


def allocating_kernel(function: Function) -> Function:
    """Make a kernel that may allocate and return arrays."""
    return _compiled(function, allocates=True)


def _compiled(function: Function, *, allocates: bool) -> Function:
    # Releasing the GIL lets the channel keep sending.
    compiled = numba.njit(nogil=True, error_model="numpy", _nrt=allocates)(function)
    if not numba.config.DISABLE_JIT:
        try:
            compiled._cache = _PackageCache(function)
        except RuntimeError:  # numba found no directory that it may write to
            _warn_of_no_cache()
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Make a function part of each kernel that calls it. That compiles faster than a kernel, which
    has an entry for Python, and is compiled again for each constant that it is given."""
    return cast(Function, register_jitable(forceinline=True, error_model="numpy")(function))


@functools.cache
def _warn_of_no_cache() -> None:
    logging.getLogger("pdi").warning(
        "pdi cannot write to its installation or to a cache in the home directory, so it compiles "
        "its kernels at every start; set NUMBA_CACHE_DIR to a directory that only you can write to"
    )


def cache_directory() -> Path | None:
    """Return a writable directory of the kernel cache, or None if nothing is cached."""
    path = None if numba.config.DISABLE_JIT else cast(Any, _nothing).stats.cache_path
    return Path(path) if path else None


@functools.cache
def package_digest() -> str:
    """Return a hash of the package's Python source, without what only a wheel puts inside it."""
    package, digest = Path(__file__).parent, hashlib.sha256()
    for source in sorted(package.rglob("[!.]*.py")):
        if (name := source.relative_to(package)).parts[0] not in ("mpc_programs", "speed"):
            digest.update(f"{name}\0".encode() + source.read_bytes() + b"\0")
    return digest.hexdigest()


def has_feature(name: str) -> bool:
    """Whether kernels may use an extension of the instruction set, given numba's settings."""
    features = numba.config.CPU_FEATURES
    if features is None:
        features = get_host_cpu_features()
    return f"+{name}" in features.split(",")


def start() -> None:
    """Pay now what numba takes to load its first kernel.

    At the first start after an installation, also compile the kernels of the default job.
    """
    if cache := cache_directory():
        precompile.once(cache, f"{package_digest()} {numba.__version__} {sys.version}")
    _nothing()


@kernel
def _nothing() -> None:
    pass
