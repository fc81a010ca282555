"""A TCP relay on loopback that records what passes, and can cut or stall the connection."""

import contextlib
import socket
import threading

from pdi.net.address import Address
from pdi.net.channel import hang_up, without_delay


class Relay:
    """Carries one connection, and stalls it once `stall_if()` holds or `stalled` is set."""

    def __init__(self, target, stall_if=lambda: False):
        self._target, self._stall_if = target, stall_if
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = Address(*self._listener.getsockname())
        self.to_alice, self.to_bob = bytearray(), bytearray()
        self.stalled = threading.Event()
        self.tamper = False
        self._sockets = [self._listener]
        threading.Thread(target=self._accept, daemon=True).start()

    @property
    def size(self):
        return len(self.to_alice) + len(self.to_bob)

    def cut(self):
        for connection in self._sockets:
            hang_up(connection)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut()

    def _accept(self):
        with contextlib.suppress(OSError):
            bob = without_delay(self._listener.accept()[0])
            alice = without_delay(socket.create_connection(self._target))
            self._sockets += [bob, alice]
            for way in ((bob, alice, self.to_alice), (alice, bob, self.to_bob)):
                threading.Thread(target=self._pump, args=way, daemon=True).start()

    def _pump(self, source, sink, capture):
        with contextlib.suppress(OSError):
            while (data := source.recv(1 << 16)) and not self.stalled.is_set():
                if self._stall_if():
                    return self.stalled.set()
                if self.tamper:
                    data = data[:-1] + bytes([data[-1] ^ 1])
                capture += data
                sink.sendall(data)
        if not self.stalled.is_set():
            with contextlib.suppress(OSError):
                sink.shutdown(socket.SHUT_WR)
