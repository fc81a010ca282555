"""Jobs with one gap, timed as the paper times them: from the connection to the result."""

import math
import re
import socket
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from pdi.config.backends import Backend
from pdi.config.choices import Access, Split, Strategy
from pdi.config.options import Options
from pdi.crypto.session import BOB
from pdi.engines.embedded import circuit
from pdi.engines.mpspdz import installation, sandbox
from pdi.engines.mpspdz.launcher import leave_network
from pdi.job import api
from pdi.net.channel import Channel
from pdi.net.link import PROFILES
from pdi.schema.prepare import prepare
from pdi.tables.table import read_table

from . import UNIT, processes
from .measuring import GB, MB, ROUND_TRIPS, SECONDS, Bench, Found, Row, costs, scratch
from .radius_table import PREDICTORS, RadiusTable

_NETWORKS = ("lan", "metro", "wan")
_MEASURES = (MB, *(f"{SECONDS}, {network}" for network in _NETWORKS))
# Rows and radius. The three half-cells around the middle hold 0.6 or 0.555 of a column, and so in
# all nine 1% or 0.5% of the rows.
_TABLES = {"medium": (50_000, 40), "large": (100_000, 37)}
# Kati, Kerschbaum and Blanton, the two tables of performance: MB, then seconds on each network.
_PAPER = {
    "medium": {
        "horizontal plain mean": (28.25, 10.378, 11.718, 16.717),
        "horizontal plain sample": (31.37, 10.354, 12.218, 18.331),
        "horizontal blind mean": (561.93, 20.709, 23.742, 55.734),
        "horizontal blind sample": (76.44, 6.013, 7.779, 15.39),
        "vertical plain mean": (0.88, 0.532, 0.949, 2.979),
        "vertical blind mean": (7.23, 1.883, 3.487, 8.199),
        "vertical blind sample": (8.35, 1.974, 3.259, 8.471),
    },
    "large": {
        "horizontal plain mean": (55.46, 22.374, 23.902, 32.082),
        "horizontal plain sample": (62.35, 22.693, 25.455, 33.863),
        "horizontal blind mean": (1123.1, 38.018, 42.863, 104.493),
        "horizontal blind sample": (151.57, 8.407, 10.542, 22.632),
        "vertical plain mean": (0.89, 0.570, 1.156, 2.984),
        "vertical blind mean": (15.13, 2.241, 3.959, 9.066),
        "vertical blind sample": (17.47, 2.357, 4.019, 9.742),
    },
}
_BOTH_MACHINES = '"$0" --player 0 "$@" >/dev/null 2>&1 & "$0" --player 1 "$@" && wait $!'


def beside_the_paper(bench: Bench) -> Found:
    for size, (rows, radius) in _TABLES.items():
        for kind, theirs in _PAPER[size].items():
            with scratch():
                table = _table(bench.size(rows), radius, kind)
                reports, memory = _jobs(table, kind, _NETWORKS)
                rest = {ROUND_TRIPS: reports[0]["round_trips"], GB: memory}
                if kind.endswith("mean"):
                    rest["ms in the clear"] = 1000 * table.in_the_clear().answer
            ours = (reports[0]["bytes"] / 1e6, *(report["seconds"] for report in reports))
            values, baselines = (dict(zip(_MEASURES, own, strict=True)) for own in (ours, theirs))
            yield Row(f"{size}, {kind}", values | rest, baselines)


def beside_semi2k(bench: Bench) -> Found:
    with scratch():
        table = _table(bench.size(20_000), _TABLES["large"][1], kind := "horizontal blind mean")
        (report,), memory = _jobs(table, kind, ["none"])
        in_the_clear = table.in_the_clear().answer
        theirs = _on_every_column(table) if installation.find() else {}
    yield Row("pdi", {SECONDS: report["seconds"], MB: report["bytes"] / 1e6, GB: memory}, theirs)
    yield Row("in the clear", {SECONDS: in_the_clear})
    yield Row("semi2k", theirs)
    if not theirs:
        yield f"the baseline needs MP-SPDZ: {installation.how_to_get(Backend.SEMI2K)}"


def _table(rows: int, radius: float, kind: str) -> RadiusTable:
    return RadiusTable(rows, 1, dict.fromkeys(PREDICTORS, radius), kind.split()[0], uniform=True)


def _jobs(table: RadiusTable, kind: str, networks: Sequence[str]) -> tuple[list[Any], float]:
    """Return a report for each network, and a party's memory. A first job loads the kernels."""
    split, access, strategy = kind.split()
    options = Options(split=Split(split), radii=table.radii, backend=Backend.EMBEDDED)
    options = replace(options, access=Access(access), strategy=Strategy(strategy))
    outcomes = processes.connected(_party, 1 + len(networks), options, ["none", *networks])
    reports, fills = zip(*outcomes[BOB].answer, strict=True)
    for filled in fills:
        table.check(filled or [None], strategy)
    return list(reports[1:]), costs(*outcomes)[GB]


def _party(
    party: int, connections: Iterator[socket.socket], options: Options, networks: Sequence[str]
) -> list[tuple[dict[str, Any], list[str]]]:
    """Bob returns reports and fills. Nothing but the loaded kernels passes between the jobs."""
    found = []
    for network in networks:
        table = read_table(Path(("alice.csv", "bob.csv")[party]), None)
        circuit.load.cache_clear()
        with Channel(next(connections), PROFILES.get(network)) as channel:
            if party == BOB:
                result = api.Bob(prepare(table, options)).impute(channel)
                found.append((result.report, list(result.fills.values())))
            else:
                api.serve(channel, table, options.split)
    return found


def _on_every_column(table: RadiusTable) -> dict[str, float]:
    """Return the costs of all_columns.mpc on semi2k, whose two machines talk straight over
    loopback. Bob adds his own neighbours to what it prints."""
    found, source = (
        installation.require(Backend.SEMI2K),
        Path(__file__).with_name("all_columns.mpc"),
    )
    rows, (gap,) = table.alice_rows, np.flatnonzero(np.isnan(table.values)).tolist()
    batch, hers = math.gcd(rows, 1000), np.column_stack((table.cells, table.values))[:rows]
    Path("Player-Data").mkdir()
    np.savetxt("Player-Data/Input-P0-0", hers.reshape(-1, batch, hers.shape[1]).mT.ravel(), "%d")
    np.savetxt("Player-Data/Input-P1-0", table.cells[gap], "%d")
    shape = [str(size) for size in (rows // batch, batch, len(table.radii))]
    # -Z2 converts shares locally, which is the quickest of the compiler's ways to compare.
    processes.command(sys.executable, found.compiler, "-R64", "-Z2", source, *shape)
    Path("hosts").write_text("".join(f"127.0.0.1:{port}\n" for port in processes.free_ports()))
    options = ["--ip-file-name", "hosts", "--output-file", ".", "-".join([source.stem, *shape])]
    words = ("sh", "-c", _BOTH_MACHINES, found.machine, *options)
    started = time.perf_counter()
    # The machines listen on every interface.
    printed = processes.command(*words, preexec_fn=None if sandbox.obstacle() else leave_network)
    seconds = time.perf_counter() - started
    [(total, count)] = re.findall(r"^(-?\d+) (\d+)$", printed, re.MULTILINE)
    own = table.values[rows:][table.neighbours(gap)[rows:]]
    total, count = int(total) + int(own.sum()), int(count) + len(own)
    table.check([str(Fraction(round(Fraction(total, count)), UNIT)) if count else None], "mean")
    return {SECONDS: seconds, MB: float(re.findall(r"Global data sent = (\S+) MB", printed)[0])}
