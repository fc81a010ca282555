"""The baseline in generic MPC: all_columns.mpc on MP-SPDZ's semi2k, straight over loopback."""

import contextlib
import csv
import math
import re
import sys
from fractions import Fraction
from pathlib import Path

from pdi.bench.settings import TARGET, UNIT
from pdi.config.backends import Backend
from pdi.engines.mpspdz import installation
from pdi.engines.mpspdz.launcher import leave_network

_BATCH = 1000


def mean(radii: dict[str, float]) -> dict[str, object]:
    """Fill Bob's one gap. Only the run of MP-SPDZ's two virtual machines is timed."""
    with contextlib.suppress(OSError, AttributeError):  # the VMs listen on every interface
        leave_network()
    from pdi.bench import processes

    here, found = Path.cwd(), installation.require(Backend.SEMI2K)
    shape, own = _write_inputs(radii)
    source = str(Path(__file__).with_suffix(".mpc"))
    # -Z2 converts shares locally, which is the quickest of the compiler's ways to compare.
    processes.run(here, [sys.executable, str(found.compiler), "-R64", "-Z2", source, *shape])
    Path("hosts").write_text("".join(f"127.0.0.1:{port}\n" for port in processes.free_ports(2)))
    options = ["--ip-file-name", "hosts", "--output-file", ".", "-".join(["all_columns", *shape])]
    commands = [[str(found.machine), "--player", party, *options] for party in "01"]
    outcomes = processes.together(here, list(map(processes.Command, commands)))
    total, count = map(int, outcomes[1].printed.split()[-2:])
    total, count = total + sum(own), count + len(own)
    (megabytes,) = re.findall(r"Global data sent = (\S+) MB", outcomes[1].complaints)
    return {
        "seconds": max(outcome.seconds for outcome in outcomes),
        "bytes": float(megabytes) * 1e6,
        "filled": str(Fraction(round(Fraction(total, count)), UNIT)) if count else None,
    }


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
