"""Time, traffic and round trips, by phase of a job."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pdi.net.channel import Channel


@dataclass
class Cost:
    seconds: float = 0.0
    bytes: int = 0
    round_trips: int = 0


class Meter:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self.phases: dict[str, Cost] = {}

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Add what the block costs to the phase `name`. Phases recur but do not nest."""
        channel = self._channel
        before = Cost(time.perf_counter(), channel.bytes, channel.round_trips)
        yield
        cost = self.phases.setdefault(name, Cost())
        cost.seconds += time.perf_counter() - before.seconds
        cost.bytes += channel.bytes - before.bytes
        cost.round_trips += channel.round_trips - before.round_trips
