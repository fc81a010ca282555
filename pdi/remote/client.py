"""Bob's connection to Alice's server."""

import contextlib
import socket
import time
from collections.abc import Callable, Iterator

from pdi.errors import InputError, PeerError, reason
from pdi.net import tls
from pdi.net.address import Address
from pdi.net.carrier import SecureChannel, Timeouts
from pdi.net.channel import without_delay
from pdi.net.link import Link
from pdi.remote.credentials import Credentials

_RETRY_SECONDS = 0.2


@contextlib.contextmanager
def connect(
    peer: str,
    credentials: Credentials,
    link: Link | None = None,
    *,
    timeouts: Timeouts | None = None,
    on_loss: Callable[[PeerError], None] | None = None,
) -> Iterator[SecureChannel]:
    """Yield a channel to HOST:PORT, once each party has accepted the other's certificate.

    A lost peer makes the channel's next read fail. `on_loss` is called, from another thread, if
    the job does not get there soon. `link` is emulated in both directions.
    """
    timeouts = timeouts or Timeouts()
    with (
        _reach(Address.parse(peer), timeouts.handshake) as plain,
        credentials.client_context.wrap_socket(plain, do_handshake_on_connect=False) as secure,
    ):
        with tls.explaining_handshake():
            secure.do_handshake()
            alice = credentials.identify(secure)
            tls.greet_alice(secure, link)
        with SecureChannel(secure, link, timeouts, on_loss) as channel:
            channel.peer_key = alice.key_hash
            yield channel


def _reach(address: Address, seconds: float) -> socket.socket:
    if not address.port:
        raise InputError("the peer's port cannot be 0; use the one that `pdi serve` printed")
    deadline = time.monotonic() + seconds / 2
    while True:
        try:
            return without_delay(socket.create_connection(address, seconds))
        except OSError as error:
            may_be_starting = isinstance(error, ConnectionRefusedError)
            if not may_be_starting or time.monotonic() > deadline:
                raise PeerError(f"cannot reach {address}: {reason(error)}") from error
        time.sleep(_RETRY_SECONDS)
