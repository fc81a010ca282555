"""Opening a connection: the TLS handshake, and then a greeting from each party.

In TLS 1.3 a client finishes before the server has judged its certificate. So Alice greets first,
and Bob says nothing until she has. A greeting names the version of the records that follow. Bob's
also names the link to emulate, so that both directions are shaped.
"""

import contextlib
import ssl
import struct
from collections.abc import Iterator

from pdi.errors import PeerError, reason
from pdi.net.link import Link

TRANSPORT_VERSION = 1
_MAGIC = b"pdi\0"
_GREETING = struct.Struct("<4sI")
_LINK = struct.Struct("<?dd")
_SLOWEST_LINK = Link(bits_per_second=1, round_trip_seconds=3600)

_EXPIRED, _NOT_YET_VALID, _WRONG_PURPOSE = 10, 9, 26  # OpenSSL's X509_V_ERR_ numbers
_VERDICTS = {
    _EXPIRED: "has expired",
    _NOT_YET_VALID: "is not valid yet; compare the two clocks",
    _WRONG_PURPOSE: "is not meant for this use; Alice's needs serverAuth, and Bob's clientAuth",
}
_CLOSED = "the peer closed the connection during the handshake"
_FAILURES = {
    "CERTIFICATE_EXPIRED": "the peer says that our certificate has expired",
    "UNKNOWN_CA": "the peer does not trust our certificate",
    "BAD_CERTIFICATE": "the peer does not accept our certificate",
    "UNSUPPORTED_CERTIFICATE": "the peer says that our certificate is not meant for this use",
    "DECRYPT_ERROR": "the peer does not trust our certificate",
    "PEER_DID_NOT_RETURN_A_CERTIFICATE": "the peer showed no certificate",
    "EOF_WHILE_READING": _CLOSED,
}


@contextlib.contextmanager
def explaining_handshake() -> Iterator[None]:
    try:
        yield
    except ssl.SSLCertVerificationError as error:
        verdict = _VERDICTS.get(error.verify_code, f"is not trusted ({error.verify_message})")
        raise PeerError(f"the peer's certificate {verdict}") from error
    except ssl.SSLError as error:
        raise PeerError(_explain(error)) from error
    except TimeoutError as error:
        raise PeerError("the peer did not finish the handshake in time") from error
    except OSError as error:
        raise PeerError(f"the connection failed during the handshake: {reason(error)}") from error


def greet_bob(connection: ssl.SSLSocket) -> Link | None:
    connection.sendall(_GREETING.pack(_MAGIC, TRANSPORT_VERSION))
    _check(_read(connection, _GREETING.size))
    emulated, speed, delay = _LINK.unpack(_read(connection, _LINK.size))
    if not emulated:
        return None
    if speed >= _SLOWEST_LINK.bits_per_second and 0 <= delay <= _SLOWEST_LINK.round_trip_seconds:
        return Link(speed, delay)
    raise PeerError("the peer asked to emulate an impossible link")


def greet_alice(connection: ssl.SSLSocket, link: Link | None) -> None:
    greeting = _read(connection, _GREETING.size)
    shape = (True, link.bits_per_second, link.round_trip_seconds) if link else (False, 0, 0)
    connection.sendall(_GREETING.pack(_MAGIC, TRANSPORT_VERSION) + _LINK.pack(*shape))
    _check(greeting)


def _check(greeting: bytes) -> None:
    magic, version = _GREETING.unpack(greeting)
    if magic != _MAGIC:
        raise PeerError("the peer speaks TLS, but is not pdi")
    if version != TRANSPORT_VERSION:
        raise PeerError(
            f"the peer speaks version {version} of pdi's transport, and we speak version "
            f"{TRANSPORT_VERSION}; install the same release at both ends"
        )


def _read(connection: ssl.SSLSocket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (more := connection.recv(size - len(data))):
            raise PeerError(_CLOSED)
        data += more
    return data


def _explain(error: ssl.SSLError) -> str:
    if isinstance(error, ssl.SSLEOFError | ssl.SSLZeroReturnError):
        return _CLOSED
    code = error.reason or "unknown error"
    for ending, words in _FAILURES.items():
        if code.endswith(ending):
            return words
    return f"the peer does not speak TLS 1.3 as pdi does ({code.lower().replace('_', ' ')})"
