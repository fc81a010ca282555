"""Parts of a job on their own: PSI, OT and compiling."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from pdi.bench import cleartext, parties, processes
from pdi.bench.bench import ID, Bench, scratch
from pdi.bench.figures import MB, SECONDS, Figure, Found, memory
from pdi.bench.processes import Outcome
from pdi.errors import PdiError

_SPU_TRACE = re.compile(r"Trace has been written to (\S+/psi_\w+\.trace)")


def psi(bench: Bench) -> Found:
    with scratch():
        shared = _write_ids(bench.size(1 << 20))
        outcomes = processes.connected(parties.intersect, 1)
        in_the_clear = processes.run(cleartext.intersect).answer
        spu, theirs = _spu(bench.spu) if bench.spu else ([], None)
        names = [f"{who}-{party}.csv" for who in ["pdi", *["spu"] * bool(spu)] for party in "01"]
        for name in ("cleartext.csv", *names):
            if sorted(Path(name).read_text().replace('"', "").split()[1:]) != shared:
                raise PdiError(f"the intersection in {name} is wrong")
    yield Figure("pdi", SECONDS, max(outcome.answer[0] for outcome in outcomes), theirs)
    yield Figure("pdi", MB, outcomes[0].answer[1] / 1e6)
    yield from (memory("pdi", *outcomes), Figure("in the clear", SECONDS, in_the_clear))
    if theirs:
        yield from (Figure("spu", SECONDS, theirs), memory("spu", *spu))
    else:
        yield "RR22 needs a Python that has SecretFlow's spu: name it with --spu"


def _write_ids(count: int) -> list[str]:
    """Write alice.csv and bob.csv with so many IDs each. Return the half that is in both."""
    random = np.random.default_rng(0)
    numbers = random.choice(10**12, 2 * count - count // 2, replace=False)
    for name, some in (("alice", numbers[:count]), ("bob", random.permutation(numbers[-count:]))):
        Path(f"{name}.csv").write_text(f"{ID}\n" + "".join(f"P{n:012}\n" for n in some.tolist()))
    return [f"P{number:012}" for number in np.sort(numbers[-count:count]).tolist()]


def _spu(python: str) -> tuple[list[Outcome], float]:
    start = partial(processes.command, python, "-I", Path(__file__).with_name("spu_psi.py"))
    ports = processes.free_ports()
    outcomes = processes.together(*(partial(start, party, *ports) for party in range(2)))
    for trace in (name for outcome in outcomes for name in _SPU_TRACE.findall(outcome.answer)):
        Path(trace).unlink(missing_ok=True)  # spu ignores TMPDIR
    return outcomes, max(float(Path(f"spu-{party}.json").read_text()) for party in "01")


def ot(bench: Bench) -> Found:
    count = bench.size(200_000_000)
    outcomes = processes.connected(parties.correlated_ots, 2, count)
    seconds = max(outcome.answer[0] for outcome in outcomes)
    yield Figure("pdi", "million a second", count / seconds / 1e6)
    yield Figure("pdi", "bits each", 8 * outcomes[0].answer[1] / count)
    yield memory("pdi", *outcomes)


def compiling(_: Bench) -> Found:
    with scratch() as directory:
        rows = ("no kernel cached", "all cached")
        runs = {row: processes.pdi("compile", NUMBA_CACHE_DIR=str(directory)) for row in rows}
    return (Figure(row, SECONDS, outcome.seconds) for row, outcome in runs.items())
