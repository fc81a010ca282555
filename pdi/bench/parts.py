"""Parts of a job on their own: PSI, OT and compiling."""

import json
import re
from pathlib import Path

from pdi import cleanup
from pdi.bench import processes
from pdi.bench.bench import Bench
from pdi.bench.figures import MB, SECONDS, Figure, Found, memory
from pdi.bench.processes import Command, Outcome, task
from pdi.errors import PdiError

_SPU_TRACE = re.compile(r"Trace has been written to (\S+/psi_\w+\.trace)")


def psi(bench: Bench) -> Found:
    with cleanup.private_directory() as directory:
        processes.run(directory, task("tables.write_ids", count=bench.size(1 << 20)))
        outcomes = processes.connected(directory, "parties.intersect", 1)
        cleartext_seconds = processes.run(directory, task("cleartext.intersect")).answer
        spu, theirs = _spu(bench.spu, directory) if bench.spu else ([], None)
        names = [f"{who}-{party}.csv" for who in ["pdi", *["spu"] * bool(spu)] for party in "01"]
        names.append("cleartext.csv")
        if not processes.run(directory, task("tables.found_the_shared_ids", names=names)).answer:
            raise PdiError("a measured intersection is wrong")
    yield Figure("pdi", SECONDS, _longest(outcomes), theirs)
    yield Figure("pdi", MB, outcomes[0].answer["bytes"] / 1e6)
    yield memory("pdi", outcomes)
    yield Figure("in the clear", SECONDS, cleartext_seconds)
    if theirs:
        yield from (Figure("spu", SECONDS, theirs), memory("spu", spu))
    else:
        yield "RR22 needs a Python that has SecretFlow's spu: name it with --spu"


def _spu(python: str, directory: Path) -> tuple[list[Outcome], float]:
    script, ports = Path(__file__).with_name("spu_psi.py"), processes.free_ports(2)
    commands = [Command([python, "-I", *map(str, (script, party, *ports))]) for party in range(2)]
    outcomes = processes.together(directory, commands)
    for trace in (name for outcome in outcomes for name in _SPU_TRACE.findall(outcome.printed)):
        Path(trace).unlink(missing_ok=True)  # spu ignores TMPDIR
    return outcomes, max(json.loads((directory / f"spu-{n}.json").read_text()) for n in "01")


def ot(bench: Bench) -> Found:
    count = bench.size(200_000_000)
    with cleanup.private_directory() as directory:
        outcomes = processes.connected(directory, "parties.correlated_ots", 2, count=count)
    yield Figure("pdi", "million a second", count / _longest(outcomes) / 1e6)
    yield Figure("pdi", "bits each", 8 * outcomes[0].answer["bytes"] / count)
    yield memory("pdi", outcomes)


def compiling(_: Bench) -> Found:
    with cleanup.private_directory() as directory:
        for row in ("no kernel cached", "all cached"):
            outcome = processes.run(
                directory, processes.pdi("compile"), NUMBA_CACHE_DIR=str(directory)
            )
            yield Figure(row, SECONDS, outcome.seconds)


def _longest(outcomes: list[Outcome]) -> float:
    return float(max(outcome.answer["seconds"] for outcome in outcomes))
