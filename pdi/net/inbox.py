"""Reading frames, and handing each to the thread that reads its stream.

A frame consists of its flight number, its stream, its length and its payload. There is no reading
thread: whichever thread waits for a frame reads the next one. A frame for another stream is set
aside, up to a fixed total size. Beyond that it stays on the connection until its own reader comes,
and is an error if no reader is *expected*. So a peer cannot make this party allocate more than that
total by claiming a length.

Flight 0 marks a refusal, which may come in place of any frame and holds a short reason.
"""

import socket
import struct
import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdi.arrays import Bits
from pdi.errors import PeerError, printable
from pdi.net.link import shut

REFUSAL, LONGEST_REFUSAL = 0, 2000
_HEADER = struct.Struct("<IQ")
_LENGTH_BITS = 56
_ROOM = 1 << 26
"""The most bytes that may be set aside at once."""
_OVERHEAD = 256
"""The bytes of memory charged for a frame that is set aside, beyond its payload."""


class Header(NamedTuple):
    flight: int
    stream: int
    size: int

    def packed(self) -> bytes:
        return _HEADER.pack(self.flight, self.stream << _LENGTH_BITS | self.size)


class Inbox:
    """One thread at a time may read a stream. After a failure, all of them get that error."""

    def __init__(
        self, connection: socket.socket, lost: Callable[[OSError | None], PeerError]
    ) -> None:
        """`lost` explains a connection that has failed or ended."""
        self._connection, self._lost = connection, lost
        self._changed = threading.Condition()
        self._aside: list[deque[tuple[Header, Bits]]] = [deque()]
        self._expected: set[int] = set()
        self._room = _ROOM
        self._reading = False
        self._next: Header | None = None
        self._failure: PeerError | None = None

    def open_stream(self) -> int:
        self._aside.append(deque())
        return len(self._aside) - 1

    def expect_reader(self, stream: int, *, expected: bool) -> None:
        with self._changed:
            (self._expected.add if expected else self._expected.discard)(stream)
            self._changed.notify_all()

    def take(self, stream: int, smallest: int, largest: int) -> tuple[int, Bits]:
        """Return the flight and payload of the stream's next frame."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._aside[stream] or self._may_read(stream))
                if self._aside[stream]:
                    header, payload = self._aside[stream].popleft()
                    self._room += header.size + _OVERHEAD
                    self._changed.notify_all()
                    _check(header.size, smallest, largest)
                    return header.flight, payload
                if self._failure:
                    raise PeerError(str(self._failure))
                self._reading = True
            try:
                header = self._next = self._next or self._read_header()
                if header.stream == stream:
                    _check(header.size, smallest, largest)
                    self._next = None
                    return header.flight, self._read(header.size)
                if self._fits(header):
                    self._set_aside(header, self._read(header.size))
                elif header.stream not in self._expected:
                    raise PeerError(f"the peer sent {header.size} bytes on a stream that is idle")
            except PeerError as error:
                self._failure = self._failure or PeerError(str(error))
                raise
            finally:
                with self._changed:
                    self._reading = False
                    self._changed.notify_all()

    def interrupt(self) -> None:
        """Make every reader fail, now or at its next frame. Sending goes on."""
        with self._changed:
            self._failure = self._failure or PeerError("the job was broken off")
            self._changed.notify_all()
        shut(self._connection, socket.SHUT_RD)

    def _may_read(self, stream: int) -> bool:
        if self._failure or self._reading:
            return bool(self._failure)
        if self._next is None or self._next.stream == stream:
            return True
        return self._fits(self._next) or self._next.stream not in self._expected

    def _fits(self, header: Header) -> bool:
        return header.size + _OVERHEAD <= self._room

    def _set_aside(self, header: Header, payload: Bits) -> None:
        with self._changed:
            self._aside[header.stream].append((header, payload))
            self._room -= header.size + _OVERHEAD
            self._next = None

    def _read_header(self) -> Header:
        flight, size = _HEADER.unpack(self._read(_HEADER.size).data)
        if flight == REFUSAL and size <= LONGEST_REFUSAL:
            words = self._read(size).tobytes().decode(errors="replace")
            error = PeerError(f"the peer refused: {printable(words)}")
            error.refusal = words
            raise error
        stream, length = divmod(size, 1 << _LENGTH_BITS)
        if stream >= len(self._aside):
            raise PeerError(f"the peer sent a frame for stream {stream}, which is not open")
        return Header(flight, stream, length)

    def _read(self, size: int) -> Bits:
        data = np.empty(size, np.uint8)
        unread = data.data
        try:
            while len(unread):
                received = self._connection.recv_into(unread)
                if not received:
                    raise self._lost(None)
                unread = unread[received:]
        except OSError as error:
            raise self._lost(error) from error
        return data


def _check(size: int, smallest: int, largest: int) -> None:
    if not smallest <= size <= largest:
        expected = str(largest) if smallest == largest else f"{smallest} to {largest}"
        raise PeerError(f"the peer sent {size} bytes where {expected} were expected")
