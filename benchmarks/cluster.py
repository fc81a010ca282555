"""Measure an exact job between two Dask clusters, each in a network namespace of its own.

    sudo python benchmarks/cluster.py --rows 2000000
    sudo python benchmarks/cluster.py --rows 500000 --block-rows 62500 --kill

Each party has a `dask scheduler` and two `dask worker`s of 3 GB, all under Dask's TLS. The table is
the default job's, with 20 columns and one gap for every ten rows. With --kill the job runs a second
time, a busy worker of each party is killed in mid-job, and the two outputs are compared.
"""

import argparse
import contextlib
import json
import multiprocessing
import os
import re
import secrets
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from speed import ID
from speed.default_table import complete_table

from pdi import cleanup
from pdi.cluster.cutting import BLOCK_ROWS
from pdi.remote import identity

HOSTS = {"alice": "192.0.2.1", "bob": "192.0.2.2"}
PORT, SCHEDULER_PORT = 7300, 8786
FILE_ROWS, WORKERS, MEMORY_LIMIT = 250_000, 2, "3GB"
QUIET = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
}
"""Dask's profiler and its fast timer feed only the dashboard and the logs."""
PDI = (
    "import pdi.cluster.cutting, pdi.cli.main; "
    "pdi.cluster.cutting.BLOCK_ROWS = {}; pdi.cli.main.main()"
)
NUMBERS = [f"b{number}" for number in range(9)]


def write_tables(directory: Path, rows: int, split: str) -> None:
    """Vertically each party has ten columns of all rows, and horizontally half of the rows."""
    truth, random, gapped = complete_table(rows), np.random.default_rng(2), [*NUMBERS, "group"]
    if split == "vertical":
        alice, truth = truth.drop(columns=gapped).sample(frac=1, random_state=0), truth[gapped]
    else:
        alice, truth = truth[: rows // 2], truth[rows // 2 :]
    hidden = np.zeros(len(truth) * len(gapped), bool)
    hidden[random.choice(len(hidden), rows // 10, replace=False)] = True
    bob = truth.copy()
    bob[gapped] = truth[gapped].mask(hidden.reshape(len(truth), -1))
    for name, table in (("alice", alice), ("bob", bob), ("truth", truth)):
        (directory / name).mkdir()
        for number, start in enumerate(range(0, len(table), FILE_ROWS)):
            part = table[start : start + FILE_ROWS].reset_index()
            part.to_parquet(directory / name / f"part-{number:04}.parquet", index=False)


def error(directory: Path, out: str) -> float:
    """Return the mean over the numeric columns of the RMSE in the gaps, in standard deviations."""
    errors = []
    for name in NUMBERS:
        bob, truth, filled = (
            pd.read_parquet(directory / own, columns=[name])[name] for own in ("bob", "truth", out)
        )
        if not filled[bob.notna()].equals(bob.dropna()):
            raise SystemExit(f"a known value of {name} has changed")
        squares = ((filled - truth)[bob.isna()] / truth.std()) ** 2
        errors.append(np.sqrt(squares.mean(skipna=False)))
    return float(np.mean(errors))


@contextlib.contextmanager
def namespaces() -> Iterator[dict[str, str]]:
    def ip(words: str) -> None:
        subprocess.run(["ip", *words.split()], check=True)

    names = {party: f"pdi-{party}-{secrets.token_hex(4)}" for party in HOSTS}
    with contextlib.ExitStack() as stack:
        for name in names.values():
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
        ip(f"-n {names['alice']} link add cable type veth peer name cable netns {names['bob']}")
        for party, name in names.items():
            ip(f"-n {name} address add {HOSTS[party]}/24 dev cable")
            ip(f"-n {name} link set cable up")
            ip(f"-n {name} link set lo up")
        yield names


class Site:
    """One party's processes. They end with the stack."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        directory: Path,
        party: str,
        namespace: str,
        block_rows: int,
    ) -> None:
        self._stack, self._directory, self._party = stack, directory, party
        self._namespace, self.scratch = namespace, directory / f"{party}-scratch"
        self._pdi = ["-c", PDI.format(block_rows)]
        self.scratch.mkdir()
        for name in (party, f"{party}-cluster"):
            identity.generate(directory / name, days=100)
        self._address = f"tls://{HOSTS[party]}:{SCHEDULER_PORT}"
        listen = [f"--host={HOSTS[party]}", "--protocol=tls", "--no-dashboard"]
        listen.append("--dashboard-address=127.0.0.1:0")
        self.scheduler = self._start("-m", "dask", "scheduler", f"--port={SCHEDULER_PORT}", *listen)
        size = ["--nthreads=1", f"--memory-limit={MEMORY_LIMIT}"]
        self.nannies = [
            self._start("-m", "dask", "worker", self._address, *size, *listen)
            for _ in range(WORKERS)
        ]
        wait_until(lambda: self.log().count("Registered to") == WORKERS, self.scheduler)

    def pdi(self, command: str, *words: str) -> psutil.Popen:
        own, (other,) = self._party, HOSTS.keys() - {self._party}
        tls = [f"--key={own}.key", f"--cert={own}.crt", f"--trust={other}.crt"]
        return self._start(*self._pdi, command, own, *words, *tls, f"--scheduler={self._address}")

    def workers(self) -> list[psutil.Process]:
        children = [child for nanny in self.nannies for child in nanny.children()]
        return [child for child in children if "spawn_main" in " ".join(child.cmdline())]

    def log(self) -> str:
        return (self._directory / f"{self._party}.log").read_text()

    def holds(self, pattern: str) -> int:
        return len(list(self.scratch.glob(f"pdi-*/{pattern}")))

    def _start(self, *words: str) -> psutil.Popen:
        pem, tls = f"{self._directory}/{self._party}-cluster", "DASK_DISTRIBUTED__COMM__TLS"
        settings = {f"{tls}__CA_FILE": f"{pem}.crt", "TMPDIR": str(self.scratch)}
        settings |= QUIET
        for role in ("SCHEDULER", "WORKER", "CLIENT"):
            settings |= {f"{tls}__{role}__CERT": f"{pem}.crt", f"{tls}__{role}__KEY": f"{pem}.key"}
        with open(self._directory / f"{self._party}.log", "a") as log:
            process = psutil.Popen(
                ["ip", "netns", "exec", self._namespace, sys.executable, *words],
                cwd=self._directory,
                env=os.environ | settings,
                stdout=log,
                stderr=log,
            )
        self._stack.callback(end, process)
        return process


def end(process: psutil.Popen) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        for own in (process, *process.children(recursive=True)):
            with contextlib.suppress(psutil.NoSuchProcess):
                own.kill()
    process.wait()


def wait_until(condition: Callable[[], object], process: psutil.Process) -> None:
    while not condition():
        if process.status() == psutil.STATUS_ZOMBIE and not condition():
            raise ChildProcessError
        time.sleep(0.25)


def seconds(processes: list[psutil.Process]) -> float:
    return float(sum(sum(own.cpu_times()[:2]) for own in processes))


def peak_gigabytes(process: psutil.Process) -> float:
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(found[1]) * 1024 / 1e9 if found else 0.0


def measure(directory: Path, alice: Site, bob: Site, job: list[str]) -> dict[str, object]:
    """A party's first block runs on one worker while the others wait, so it is not divided.
    Each worker has a nanny of its own, the process that enforces its memory limit."""
    workers, nannies = alice.workers() + bob.workers(), alice.nannies + bob.nannies
    schedulers = [alice.scheduler, bob.scheduler]
    before = seconds(workers), seconds(nannies), seconds(schedulers)

    def first_block(
        site: Site, table: str, process: psutil.Popen, done: Callable[[], object]
    ) -> float:
        files = len(os.listdir(directory / table))
        wait_until(lambda: site.holds("rows-*") == files or done(), process)
        start = seconds(workers)
        wait_until(done, process)
        return seconds(workers) - start

    def listening() -> bool:
        return "Listening on" in alice.log()

    records = ["--audit-log=audit.jsonl", "--ledger=ledger.sqlite", f"--max-jobs={WORKERS}"]
    server = alice.pdi("serve", *job, f"--listen={HOSTS['alice']}:{PORT}", *records)
    first = first_block(alice, "alice", server, lambda: alice.holds("block-0.*") or listening())
    wait_until(listening, server)
    client = impute(bob, job, "filled")
    first += first_block(bob, "bob", client, (directory / "filled.checkpoint/0.arrow").exists)
    client_peak = 0.0
    while client.status() != psutil.STATUS_ZOMBIE:
        client_peak = max(client_peak, peak_gigabytes(client))
        time.sleep(1)
    cpu = {
        "workers": seconds(workers) - before[0] - first,
        "nannies": seconds(nannies) - before[1],
        "first blocks": first,
        "schedulers": seconds(schedulers) - before[2],
        "pdi serve": seconds([server]),
        "pdi impute": seconds([client]),
    }
    if client.wait():
        raise ChildProcessError
    report = json.loads((directory / "filled.json").read_text())
    return {
        **{
            key: report[key]
            for key in ("rows", "blocks", "cells_filled", "cells_unfilled", "bytes")
        },
        "CPU seconds": {part: round(own, 1) for part, own in cpu.items()},
        "share not divided": round(1 - (cpu["workers"] + cpu["nannies"]) / sum(cpu.values()), 4),
        "peak GB": {
            "Alice's workers": max(map(peak_gigabytes, alice.workers())),
            "Bob's workers": max(map(peak_gigabytes, bob.workers())),
            "pdi serve": peak_gigabytes(server),
            "pdi impute": client_peak,
        },
    }


def impute(bob: Site, job: list[str], out: str) -> psutil.Popen:
    words = [f"--peer={HOSTS['alice']}:{PORT}", f"--out={out}", f"--report={out}.json"]
    return bob.pdi("impute", *job, *words, "--backend=embedded")


def survive(directory: Path, alice: Site, bob: Site, job: list[str]) -> dict[str, object]:
    """Each worker is killed while a block that has been charged for is under way."""

    def events(kind: str) -> int:
        return (directory / "audit.jsonl").read_text().count(f'"event": "{kind}"')

    client = impute(bob, job, "again")
    wait_until((directory / "again.checkpoint/0.arrow").exists, client)
    for site in (bob, alice):
        failed, charged = events("failed"), events("charged")
        wait_until(lambda: events("charged") > charged, client)  # noqa: B023
        workers = site.workers()
        before = [seconds([own]) for own in workers]
        time.sleep(0.3)
        busy = np.argmax([seconds([own]) for own in workers] - np.array(before))
        workers[busy].kill()
        wait_until(lambda: events("failed") > failed, client)  # noqa: B023
    if client.wait():
        raise ChildProcessError
    names = os.listdir(directory / "bob")
    pairs = ((directory / "filled" / name, directory / "again" / name) for name in names)
    same = all(first.read_bytes() == second.read_bytes() for first, second in pairs)
    return {"jobs broken by the kills": events("failed"), "same bytes after the kills": same}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--split", choices=("vertical", "horizontal"), default="vertical")
    parser.add_argument("--block-rows", type=int, default=BLOCK_ROWS)
    parser.add_argument("--kill", action="store_true")
    given = parser.parse_args()
    job = [f"--split={given.split}", f"--id={ID}", "--exact"]
    with cleanup.private_directory() as directory, contextlib.ExitStack() as stack:
        with multiprocessing.Pool(1) as pool:  # the whole table leaves memory with its process
            pool.apply(write_tables, (directory, given.rows, given.split))
        names = stack.enter_context(namespaces())
        alice, bob = (
            Site(stack, directory, party, name, given.block_rows) for party, name in names.items()
        )
        try:
            print(json.dumps(measure(directory, alice, bob, job), indent=2), flush=True)
            print(json.dumps({"error": error(directory, "filled")}), flush=True)
            if given.kill:
                print(json.dumps(survive(directory, alice, bob, job), indent=2))
        except ChildProcessError:
            sys.exit(f"a process failed\n{alice.log()[-4000:]}\n{bob.log()[-4000:]}")


if __name__ == "__main__":
    main()
