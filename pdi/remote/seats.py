"""How many jobs Alice runs at once, and whose."""

import threading


class Seats:
    """A job holds a seat for as long as its connection lasts.

    Alice cannot tell a peer that is idle from one that is computing, so she waits long before she
    ends a job. With `one_for_each_peer`, a peer that has no seat gets one even when all are taken.
    A peer that sits on the seats then holds up only its own further jobs.
    """

    def __init__(self, count: int, *, one_for_each_peer: bool) -> None:
        self._count, self._one_for_each_peer = count, one_for_each_peer
        self._holders: list[str] = []
        self._changed = threading.Condition()

    def take(self, peer: str, seconds: float) -> bool:
        """Wait at most so long for a seat, and return whether the peer got one."""

        def has_room() -> bool:
            is_first = self._one_for_each_peer and peer not in self._holders
            return is_first or len(self._holders) < self._count

        with self._changed:
            if seated := self._changed.wait_for(has_room, seconds):
                self._holders.append(peer)
            return seated

    def give_up(self, peer: str) -> None:
        with self._changed:
            self._holders.remove(peer)
            self._changed.notify_all()
