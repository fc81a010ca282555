"""Parts of a job on their own: PSI, OT and compiling."""

import re
import socket
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from pdi.arrays import chunks
from pdi.crypto.session import BOB, Session
from pdi.errors import PdiError
from pdi.net.channel import Channel
from pdi.protocols import records
from pdi.tables.table import read_table

from . import ID, baselines, processes
from .measuring import GB, MB, SECONDS, Bench, Found, Row, costs, scratch

_OTS_AT_ONCE = 1 << 16


def psi(bench: Bench) -> Found:
    """Half of each party's IDs are shared."""
    count, random = bench.size(1 << 20), np.random.default_rng(0)
    ids = [f"P{n:012}" for n in random.choice(10**12, 2 * count - count // 2, replace=False)]
    with scratch() as directory:
        for name, own in (("alice", ids[:count]), ("bob", random.permutation(ids[-count:]))):
            Path(f"{name}.csv").write_text("\n".join([ID, *own, ""]))
        outcomes = processes.connected(_intersect, 1)
        in_the_clear = processes.run(baselines.intersect).answer
        theirs = _spu(bench.spu) if bench.spu else {}
        for path in (directory / "cleartext.csv", *directory.glob("*-[01].csv")):
            if sorted(path.read_text().replace('"', "").split()[1:]) != sorted(ids[-count:count]):
                raise PdiError(f"the intersection in {path.name} is wrong")
    seconds, sent = max(outcome.answer for outcome in outcomes)
    yield Row("pdi", costs(*outcomes) | {SECONDS: seconds, MB: sent / 1e6}, theirs)
    yield Row("in the clear", {SECONDS: in_the_clear})
    yield Row("spu", theirs)
    if not theirs:
        yield "RR22 needs a Python that has SecretFlow's spu: name it with --spu"


def _intersect(party: int, connections: Iterator[socket.socket]) -> tuple[float, int]:
    """Read the IDs, match them as a vertical job does, and write the shared ones. Return the
    seconds and the bytes that this took."""
    with Channel(next(connections)) as channel:
        started = time.perf_counter()
        table = read_table(Path(("alice.csv", "bob.csv")[party]), ID)
        match = records.bob if party == BOB else records.alice
        shared, ids = match(Session(channel, party), table, table.rows).tolist(), table.ids or []
        Path(f"pdi-{party}.csv").write_text("\n".join([ID, *map(ids.__getitem__, shared), ""]))
        return time.perf_counter() - started, channel.bytes


def _spu(python: str) -> dict[str, float]:
    start = partial(processes.command, python, "-I", Path(__file__).with_name("spu_psi.py"))
    ports = processes.free_ports()
    outcomes = processes.together(*(partial(start, party, *ports) for party in range(2)))
    printed = "".join(outcome.answer for outcome in outcomes)
    for trace in re.findall(r"Trace has been written to (\S+/psi_\w+\.trace)", printed):
        Path(trace).unlink(missing_ok=True)  # spu ignores TMPDIR
    return costs(*outcomes) | {SECONDS: max(map(float, re.findall(r"PSI took (\S+) s", printed)))}


def ot(bench: Bench) -> Found:
    count = bench.size(200_000_000)
    outcomes = processes.connected(_correlated_ots, 2, count)
    seconds, sent = max(outcome.answer for outcome in outcomes)
    speed = {"million a second": count / seconds / 1e6, "bits each": 8 * sent / count}
    yield Row("pdi", speed | {GB: costs(*outcomes)[GB]})


def _correlated_ots(
    party: int, connections: Iterator[socket.socket], count: int
) -> tuple[float, int]:
    """Bob makes so many for Alice, after a first session that loads the kernels."""
    for total in (min(count, 1 << 20), count):
        with Channel(next(connections)) as channel:
            started, session = time.perf_counter(), Session(channel, party)
            for size in (part.stop - part.start for part in chunks(total, _OTS_AT_ONCE)):
                if party == BOB:
                    blocks = session.ot_sender.take(size)
                else:
                    choice_bits = session.ot_receiver.choice_bits(size)
                    blocks = session.ot_receiver.take(size)
            cost = time.perf_counter() - started, channel.bytes
            if party == BOB:  # these OTs serve nothing, so the last may be opened
                channel.send(np.vstack((blocks, session.ot_sender.delta)))
                continue
            opened = channel.receive((len(blocks) + 1, 2))
            if (blocks != opened[:-1] ^ choice_bits[:, None] * opened[-1]).any():
                raise PdiError("the OTs are not correlated")
    return cost


def compiling(_: Bench) -> Found:
    with scratch() as directory:
        for name in ("no kernel cached", "all cached"):
            outcome = processes.pdi("compile", NUMBA_CACHE_DIR=str(directory))
            yield Row(name, {SECONDS: outcome.seconds})
