"""What each of two connected processes does."""

import socket
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pdi.arrays import chunks
from pdi.bench.bench import ID
from pdi.config.backends import Backend
from pdi.config.choices import Access, Split, Strategy
from pdi.config.options import Options
from pdi.crypto.session import BOB, Session
from pdi.engines.embedded import circuit
from pdi.errors import PdiError
from pdi.job import api
from pdi.net.channel import Channel
from pdi.net.link import PROFILES
from pdi.protocols import records as align
from pdi.tables.table import read_table

_FILES = ("alice.csv", "bob.csv")
_OTS_AT_ONCE = 1 << 16


def jobs(
    party: int,
    connections: Sequence[socket.socket],
    radii: dict[str, float],
    runs: list[tuple[str, ...]],
) -> list[dict[str, Any]]:
    """Run a job per (split, access, strategy, network). Bob returns reports and answers.

    Nothing but the loaded kernels passes from one job to the next.
    """
    reports = []
    for connection, (split, access, strategy, network) in zip(connections, runs, strict=True):
        table = read_table(Path(_FILES[party]), None)
        circuit.load.cache_clear()
        with Channel(_when_both_are_ready(connection), PROFILES.get(network)) as channel:
            if party != BOB:
                api.serve(channel, table, Split(split))
                continue
            options = Options(
                split=Split(split),
                radii=radii,
                access=Access(access),
                strategy=Strategy(strategy),
                backend=Backend.EMBEDDED,
            )
            result = api.impute(channel, table, options)
        reports.append(result.report | {"filled": list(result.fills.values())})
    return reports


def intersect(party: int, connections: Sequence[socket.socket]) -> tuple[float, int]:
    """Read the IDs, match them as a vertical job does, and write the shared ones. Return the
    seconds and the bytes that this took."""
    with Channel(_when_both_are_ready(*connections)) as channel:
        started = time.perf_counter()
        table = read_table(Path(_FILES[party]), ID)
        match = align.bob if party == BOB else align.alice
        shared, ids = match(Session(channel, party), table, table.rows).tolist(), table.ids or []
        Path(f"pdi-{party}.csv").write_text("\n".join([ID, *map(ids.__getitem__, shared), ""]))
        return time.perf_counter() - started, channel.bytes


def correlated_ots(
    party: int, connections: Sequence[socket.socket], count: int
) -> tuple[float, int]:
    """Bob makes so many for Alice, after a first session that loads the kernels."""
    for connection, total in zip(connections, (min(count, 1 << 20), count), strict=True):
        with Channel(_when_both_are_ready(connection)) as channel:
            started, session = time.perf_counter(), Session(channel, party)
            for part in chunks(total, _OTS_AT_ONCE):
                size = part.stop - part.start
                if party == BOB:
                    blocks = session.ot_sender.correlated(size)
                else:
                    choice_bits = session.ot_receiver.choice_bits(size)
                    blocks = session.ot_receiver.correlated(size)
            cost = time.perf_counter() - started, channel.bytes
            if party == BOB:  # these OTs serve nothing, so the last may be opened
                channel.send(np.vstack((blocks, session.ot_sender.delta)))
                continue
            opened = channel.receive((size + 1, 2))
            if (blocks != opened[:-1] ^ choice_bits[:, None] * opened[-1]).any():
                raise PdiError("the OTs are not correlated")
    return cost


def _when_both_are_ready(connection: socket.socket) -> socket.socket:
    connection.sendall(b".")
    connection.recv(1)
    return connection
