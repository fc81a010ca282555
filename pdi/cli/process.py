"""How either party's process ends."""

import atexit
import gc
import signal
import sys
from types import FrameType


def prepare_exit() -> None:
    """Make a polite kill unwind the stack, so that child processes and scratch files go too."""

    def unwind(number: int, _: FrameType | None) -> None:
        sys.exit(128 + number)

    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, unwind)
    atexit.register(gc.freeze)  # collecting numba's objects on the way out is slow and needless
