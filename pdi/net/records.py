"""The records that travel inside TLS: the channel's bytes, and heartbeats. This module does no I/O.

A party may compute for minutes without reading. If the peer's data filled the connection in that
time, no heartbeat could get past. So a party sends at most WINDOW bytes beyond what the other's job
has consumed, and the connection itself is always read. The TAKEN record, which reports what was
consumed, is also the heartbeat.

A record is a kind and an amount; DATA is followed by that many bytes. Each party's last record, its
*farewell*, is END or ABORT. A party that receives a farewell answers with END.
"""

import struct
from enum import IntEnum

from pdi.errors import PeerError

WINDOW = 1 << 24
"""Large enough to keep a link of 1 Gbps busy at a round-trip time of 100 ms."""
_HEADER = struct.Struct("<BI")


class Kind(IntEnum):
    DATA = 1
    TAKEN = 2
    END = 3
    ABORT = 4


class Records:
    def __init__(self) -> None:
        self.outgoing = bytearray()
        """Encoded records that have yet to be written to the connection."""
        self.arrived = bytearray()
        """Data that has yet to be handed to the job."""
        self.credit = WINDOW
        """How much data may still be sent."""
        self.farewell_sent = False
        self.farewell_heard: Kind | None = None
        self._peer_credit = WINDOW
        self._taken = 0
        self._unparsed = bytearray()
        self._data_to_come = 0

    def send(self, data: bytes) -> None:
        self.credit -= len(data)
        self._put(Kind.DATA, len(data), data)

    def take(self, size: int) -> None:
        """Drop what the job has been handed, and so make room for more."""
        del self.arrived[:size]
        self._taken += size
        if self._taken >= WINDOW // 8:
            self.beat()

    def beat(self) -> None:
        self._put(Kind.TAKEN, self._taken)
        self._peer_credit += self._taken
        self._taken = 0

    def part(self, farewell: Kind) -> None:
        self._put(farewell, 0)
        self.farewell_sent = True

    def feed(self, data: bytes) -> None:
        unparsed = self._unparsed
        unparsed += data
        while unparsed:
            if self._data_to_come:
                size = min(self._data_to_come, len(unparsed))
                self.arrived += unparsed[:size]
                self._data_to_come -= size
            elif len(unparsed) >= (size := _HEADER.size):
                self._obey(*_HEADER.unpack_from(unparsed))
            else:
                return
            del unparsed[:size]

    def _obey(self, kind: int, amount: int) -> None:
        if self.farewell_heard:
            raise PeerError("the peer sent more after its last record")
        if kind == Kind.DATA and amount <= self._peer_credit:
            self._peer_credit -= amount
            self._data_to_come = amount
        elif kind == Kind.TAKEN and self.credit + amount <= WINDOW:
            self.credit += amount
        elif kind in (Kind.END, Kind.ABORT) and not amount:
            self.farewell_heard = Kind(kind)
            self.part(Kind.END)
        else:
            raise PeerError("the peer sent a record of an impossible kind or length")

    def _put(self, kind: Kind, amount: int, data: bytes = b"") -> None:
        if not self.farewell_sent:
            self.outgoing += _HEADER.pack(kind, amount)
            self.outgoing += data
