"""Alice's process in `pdi run`, which `pdi.runner.local` starts.

She reads her settings from standard input, and serves one job on an inherited socket. Her warnings
and errors may quote her data, so they go to the person who started both parties, on standard
output, and never to the socket.
"""

import pickle
import socket
import sys

from pdi import jit
from pdi.errors import InputError, PdiError, PeerError, RefusedError
from pdi.job.alice import attend_locally
from pdi.net.channel import Channel
from pdi.runner import process


def main() -> None:
    warnings: list[str] = []
    failure: PdiError | None = None
    try:
        descriptor, link, read, split, policy, handoff = pickle.load(sys.stdin.buffer)
        channel = Channel(socket.socket(fileno=descriptor), link)
        channel.handoff = handoff
        with process.explaining_system_errors(), channel:
            table = read()
            jit.start()
            absent = pickle.load(sys.stdin.buffer)
            attend_locally(channel, table, split, policy, absent, warnings)
    except (EOFError, PeerError, RefusedError):
        pass  # Bob has gone, or he knows
    except PdiError as error:
        failure = error if isinstance(error, InputError) else PdiError(f"at Alice, {error}")
    pickle.dump((warnings, failure), sys.stdout.buffer)


if __name__ == "__main__":
    process.collect_garbage_rarely()
    with process.unwinding_on_signals():
        main()
