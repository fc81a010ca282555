"""A vector type for kernels. A *line* is a cache line of 64 bytes, or four 128-bit blocks, which
LLVM keeps in whatever vector registers the processor has.

`load`, `store` and `prefetch` count their index in lines. Arrays must be contiguous, and no index
is checked.
"""

import contextlib
import math
import mmap
import operator
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from pdi.arrays import Array, Words

BLOCKS = 4
WORDS = 2 * BLOCKS
_HUGE_PAGE = 1 << 21
_VECTOR, _INDEX = ir.VectorType(ir.IntType(64), WORDS), ir.IntType(32)


class _Line(numba.types.Type):  # type: ignore[misc]
    pass


_LINE = _Line("line")
register_model(_Line)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
type_callable(operator.xor)(lambda _: lambda left, right: _LINE if left == right == _LINE else None)
lower_builtin(operator.xor, _Line, _Line)(lambda _, builder, __, lines: builder.xor(*lines))


def aligned(*shape: int) -> Words:
    """Return an empty array that starts on a cache line."""
    count = math.prod(shape)
    words = np.empty(count + WORDS, np.uint64)
    return words[-words.ctypes.data // 8 % WORDS :][:count].reshape(shape)


def on_huge_pages(parts: Sequence[Array]) -> Array:
    """Concatenate arrays for reading at random places, where small pages would cost a lookup of
    the address at nearly every read."""
    size = sum(part.nbytes for part in parts)
    pages = mmap.mmap(-1, size + 2 * _HUGE_PAGE, mmap.MAP_PRIVATE)
    with contextlib.suppress(AttributeError, OSError):  # this system has no huge pages
        pages.madvise(mmap.MADV_HUGEPAGE)
    memory = np.frombuffer(pages, np.uint8)
    room = memory[-memory.ctypes.data % _HUGE_PAGE :][:size].view(parts[0].dtype)
    return np.concatenate(parts, out=room.reshape(-1, *parts[0].shape[1:]))


def _address(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, operands[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [operands[1]])


def _load(_typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return builder.load(_address(context, builder, signature, operands), align=8)

    return (_LINE(array, numba.int64), generate) if array.layout == "C" else None


def _store(_typing_context: Any, array: Any, index: Any, line: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> None:
        builder.store(operands[2], _address(context, builder, signature, operands), align=8)

    return (numba.void(array, numba.int64, _LINE), generate) if array.layout == "C" else None


def _prefetch(_typing_context: Any, array: Any, index: Any) -> Any:
    """Fetch a line into the second-level cache. The hint for a line that is read once would keep
    it out of an AMD processor's last level too, and every later read would go to memory."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> None:
        address = _address(context, builder, signature, operands)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        instruction = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(instruction, [address, _INDEX(0), _INDEX(2), _INDEX(1)])

    return numba.void(array, numba.int64), generate


def _mix(_typing_context: Any, line: Any) -> Any:
    """Map each block (low, high) to (low ^ high, low)."""

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        partners = ir.VectorType(_INDEX, WORDS)([word ^ 1 for word in range(WORDS)])
        swapped = builder.shuffle_vector(operands[0], operands[0], partners)
        return builder.xor(swapped, builder.and_(operands[0], _VECTOR([-1, 0] * BLOCKS)))

    return _LINE(_LINE), generate


load, store, prefetch, mix = map(intrinsic, (_load, _store, _prefetch, _mix))
