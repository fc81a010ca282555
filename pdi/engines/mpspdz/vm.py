"""One run of a virtual machine.

It has a private directory that is removed afterwards. Inputs, triples and outputs go through pipes,
so no secret reaches the disk. Bob's virtual machine connects to Alice's through the tunnel, so
neither ever talks to the network.
"""

import contextlib
import functools
import os
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from pdi import cleanup
from pdi.crypto.session import ALICE, Session
from pdi.engines.mpspdz import preprocessing
from pdi.engines.mpspdz.sandbox import LOOPBACK, GoneError, Sandbox
from pdi.errors import EngineError, PeerError
from pdi.net.link import in_background
from pdi.net.tunnel import Tunnel

_DYING_SECONDS = 1.0


def run(
    session: Session, command: Sequence[str], programs: Path, text: bytes, triples: bytes = b""
) -> bytes:
    """Feed `text` to the program that `command` runs, and return what it prints.

    `triples` is the file of binary triples, for a virtual machine that does not make its own.
    """
    name, party = Path(command[0]).name, session.party
    fixed = ["--player", str(party), "--ip-file-name", "hosts", "--output-file", "."]
    with (
        cleanup.private_directory() as directory,
        ThreadPoolExecutor(1) as waiter,
        _piped(triples) as pipe,
        contextlib.ExitStack() as stack,
    ):
        box = Sandbox(stack, [*command, *fixed], directory, [pipe])
        stack.callback((tunnel := Tunnel(session.channel)).close)

        def supervise() -> tuple[bytes, bytes]:
            output = box.process.communicate(text)
            tunnel.finish(succeeded=box.process.returncode == 0)
            return output

        outcome = waiter.submit(supervise)
        with contextlib.suppress(GoneError):
            _furnish(party, directory, programs, pipe if triples else None)
            if not _converse(party, box, directory, tunnel):
                # This virtual machine may be the cause: it may have hung up and not yet exited.
                wait([outcome], _DYING_SECONDS)
                if not box.process.returncode:
                    raise PeerError(f"the peer's {name} failed")
        printed, complaints = outcome.result()
    if status := box.process.returncode:
        raise EngineError(f"{name} {_end(status)}: {last_words(complaints)}")
    return printed


def _furnish(party: int, directory: Path, programs: Path, triples: int | None) -> None:
    (directory / "Programs").symlink_to(programs)
    (directory / "Player-Data").mkdir()
    (directory / "Player-Data" / f"Input-P{party}-0").symlink_to("/dev/stdin")
    if triples is not None:
        path = preprocessing.triples_path(directory / "Player-Data", party)
        path.symlink_to(f"/dev/fd/{triples}")


def _converse(party: int, box: Sandbox, directory: Path, tunnel: Tunnel) -> bool:
    """Relay to the peer's virtual machine until that ends; return whether it succeeded."""
    own_port = alice_port = box.reserve_port()
    connect = None
    if party == ALICE:
        connect = functools.partial(box.connect, own_port)
    else:
        listener = box.listen()
        alice_port = listener.getsockname()[1]
        tunnel.accept_from(listener)
    # Only Bob's virtual machine calls the other, so Alice's ignores the second line.
    (directory / "hosts").write_text(f"{LOOPBACK}:{alice_port}\n{LOOPBACK}:{own_port}\n")
    box.release()
    return tunnel.relay(connect)


@contextlib.contextmanager
def _piped(data: bytes) -> Iterator[int]:
    """Yield the descriptor of a pipe from which `data` can be read."""
    reading, writing = os.pipe()

    def write() -> None:
        # The pipe breaks if the reader needed less, or has failed.
        with contextlib.suppress(BrokenPipeError), open(writing, "wb") as pipe:
            pipe.write(data)

    in_background(write)
    try:
        yield reading
    finally:
        os.close(reading)


def last_words(output: bytes) -> str:
    lines = filter(None, map(str.strip, output.decode(errors="replace").splitlines()))
    return " / ".join(list(lines)[-3:]) or "it said nothing"


def _end(status: int) -> str:
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"ended with status {status}"
