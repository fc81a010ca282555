"""Three distinct table positions per key, as both the OKVS and cuckoo hashing need."""

import numpy as np

from pdi.arrays import Array, Words
from pdi.jit import allocating_kernel


@allocating_kernel
def distinct_positions(randomness: Words, size: int) -> Array:
    """Turn the first three words of each row into a uniform triple of positions below `size`."""
    positions = np.empty((len(randomness), 3), np.int32)
    for row in range(len(randomness)):
        first = np.int64(randomness[row, 0] % np.uint64(size))
        second = np.int64(randomness[row, 1] % np.uint64(size - 1))
        third = np.int64(randomness[row, 2] % np.uint64(size - 2))
        second += second >= first
        third += third >= min(first, second)
        third += third >= max(first, second)
        positions[row, 0], positions[row, 1], positions[row, 2] = first, second, third
    return positions
