"""The baseline in generic MPC: all_columns.mpc on MP-SPDZ's semi2k, straight over loopback."""

import csv
import math
import re
import sys
import time
from fractions import Fraction
from pathlib import Path

from pdi.bench import processes
from pdi.bench.cleartext import TARGET, UNIT
from pdi.config.backends import Backend
from pdi.engines.mpspdz import installation, sandbox
from pdi.engines.mpspdz.launcher import leave_network

_BATCH = 1000
_BOTH = '"$0" --player 0 "$@" >/dev/null 2>&1 & "$0" --player 1 "$@" && wait $!'


def mean(radii: dict[str, float]) -> tuple[str | None, float, float]:
    """Fill Bob's one gap. Also return the seconds and MB of MP-SPDZ's two virtual machines."""
    found, source = installation.require(Backend.SEMI2K), Path(__file__).with_suffix(".mpc")
    shape, own = _write_inputs(radii)
    # -Z2 converts shares locally, which is the quickest of the compiler's ways to compare.
    processes.command(sys.executable, found.compiler, "-R64", "-Z2", source, *shape)
    Path("hosts").write_text("".join(f"127.0.0.1:{port}\n" for port in processes.free_ports()))
    options = ["--ip-file-name", "hosts", "--output-file", ".", "-".join(["all_columns", *shape])]
    isolating = None if sandbox.obstacle() else leave_network  # the VMs listen on every interface
    started = time.perf_counter()
    printed = processes.command("sh", "-c", _BOTH, found.machine, *options, preexec_fn=isolating)
    seconds = time.perf_counter() - started
    [(total, count)] = re.findall(r"^(-?\d+) (\d+)$", printed, re.MULTILINE)
    total, count = int(total) + sum(own), int(count) + len(own)
    [megabytes] = re.findall(r"Global data sent = (\S+) MB", printed)
    filled = str(Fraction(round(Fraction(total, count)), UNIT)) if count else None
    return filled, seconds, float(megabytes)


def _write_inputs(radii: dict[str, float]) -> tuple[list[str], list[int]]:
    """Return the program's arguments, and the values of Bob's own neighbours."""
    (hers, values), (his, own) = (_read(name, radii) for name in ("alice.csv", "bob.csv"))
    gap, batch = his[own.index(None)], math.gcd(len(hers), _BATCH)
    rows = [[*cells, value] for cells, value in zip(hers, values, strict=True)]
    batches = (zip(*rows[at : at + batch], strict=True) for at in range(0, len(rows), batch))
    Path("Player-Data").mkdir()
    for party, numbers in enumerate(([n for b in batches for column in b for n in column], gap)):
        Path("Player-Data", f"Input-P{party}-0").write_text(" ".join(map(str, numbers)) + "\n")
    near = (all(abs(a - b) <= 1 for a, b in zip(cells, gap, strict=True)) for cells in his)
    neighbours = [v for v, is_near in zip(own, near, strict=True) if is_near and v is not None]
    return [str(size) for size in (len(rows) // batch, batch, len(radii))], neighbours


def _read(name: str, radii: dict[str, float]) -> tuple[list[list[int]], list[int | None]]:
    rows = list(csv.DictReader(Path(name).read_text().splitlines()))
    cells = [[math.floor(2 * float(row[p]) / r) for p, r in radii.items()] for row in rows]
    return cells, [int(Fraction(row[TARGET]) * UNIT) if row[TARGET] else None for row in rows]
