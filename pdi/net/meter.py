"""Time, traffic and round trips, by phase of a job."""

import time
from dataclasses import dataclass

from pdi.net.channel import Channel


@dataclass
class Cost:
    seconds: float = 0.0
    bytes: int = 0
    round_trips: int = 0


class Meter:
    def __init__(self, channel: Channel, started: float) -> None:
        self.channel = channel
        self._last = Cost(started)
        self._current: str | None = "setup"
        self.phases: dict[str, Cost] = {}

    def switch(self, name: str | None) -> None:
        """End the current phase, and count what follows towards `name`. Phases may recur."""
        now = Cost(time.perf_counter(), self.channel.bytes, self.channel.round_trips)
        if self._current:
            cost = self.phases.setdefault(self._current, Cost())
            cost.seconds += now.seconds - self._last.seconds
            cost.bytes += now.bytes - self._last.bytes
            cost.round_trips += now.round_trips - self._last.round_trips
        self._last, self._current = now, name
