"""The figures of docs/backends.md: python benchmarks/backends.py [PART]...

default    the default job on the synthetic cohort, in both splits
radius     a job of conditional sums and divisions, on each semi-honest protocol
malicious  a smaller one, with the protocols that are secure against a malicious party
paper      the paper's horizontal blind mean on semi2k, beside the loopback interface's count

By default all run. The tables are random and seeded.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdi import cohort
from pdi.config.backends import Backend, Domain
from pdi.config.choices import Split
from pdi.config.options import Options
from pdi.engines.mpspdz.compiler import cache_directory
from pdi.job import api
from pdi.net.channel import Channel, loopback_pair
from pdi.net.link import PROFILES, Link
from pdi.tables.table import Table, read_table

FILES = ["--alice", "alice.csv", "--bob", "bob.csv"]
PREDICTORS = [f"x{number}" for number in range(1, 10)]
RADIUS = 60
RADII = [f"--radius={name}={RADIUS}" for name in PREDICTORS]


def write(path: Path, rows: int, columns: list[str], gaps: int = 0) -> None:
    values = np.random.default_rng([rows, len(columns)]).integers(0, 100, (rows, len(columns)))
    table = pd.DataFrame(values, columns=columns).astype(str)
    table.iloc[:gaps, -1] = ""
    table.to_csv(path, index=False)


def run_job(alice: Table, bob: Table, options: Options, link: Link | None) -> dict[str, Any]:
    """Return the report. The parties are threads, so that starting a process is not timed."""
    near, far = loopback_pair()
    with ThreadPoolExecutor(1) as thread, Channel(near, link) as his, Channel(far, link) as hers:
        served = thread.submit(api.serve, hers, alice, options.split)
        report = api.impute(his, bob, options).report
        served.result()
    return report


def compare(
    files: Sequence[Path], options: Options, networks: Sequence[str], backends: dict[str, str]
) -> None:
    """Print a table of one job. `backends` has the names of the back ends for each domain."""
    alice, bob = (read_table(path, options.id_column) for path in files)
    run_job(alice, bob, replace(options, backend=Backend.EMBEDDED), None)  # loads the kernels
    print("| Back end | Domain | MB | Round trips |" + "".join(f" `{n}`, s |" for n in networks))
    print("|---|---|" + "--:|" * (2 + len(networks)))
    for domain, names in backends.items():
        for name in names.split():
            own = replace(options, backend=Backend(name), domain=Domain(domain))
            reports: list[dict[str, Any]] = []
            while len(reports) < len(networks):
                compiled = set(cache_directory().glob("*"))
                report = run_job(alice, bob, own, PROFILES[networks[len(reports)]])
                if set(cache_directory().glob("*")) <= compiled:  # else it timed the compiler too
                    reports.append(report)
            traffic = f"{reports[-1]['bytes'] / 1e6:,.1f} | {reports[-1]['round_trips']}"
            times = " | ".join(f"{report['seconds']:.1f}" for report in reports)
            print(f"| `{name}` | {domain} | {traffic} | {times} |", flush=True)
    print(f"\nLoad average over the last minute: {os.getloadavg()[0]:.1f}\n", flush=True)


def radius_job(directory: Path, rows: int, gaps: int) -> tuple[list[Path], Options]:
    files = [directory / "alice.csv", directory / "bob.csv"]
    write(files[0], rows, PREDICTORS[:5])
    write(files[1], rows, [*PREDICTORS[5:], "y"], gaps)
    return files, Options(radii=dict.fromkeys(PREDICTORS, RADIUS))


def default(directory: Path) -> None:
    for split in Split:
        print(f"{split}\n")
        patients = cohort.write_cohort(directory, split)
        options = Options(split=split, id_column=cohort.ID_COLUMN)
        compare(
            [patients.alice, patients.bob],
            options,
            ["lan", "wan"],
            {"binary": "embedded semi2k yao"},
        )


def radius(directory: Path) -> None:
    backends = {"binary": "embedded semi2k semi-bin yao", "arithmetic": "semi2k semi hemi temi"}
    files, options = radius_job(directory, 1000, 16)
    compare(files, options, list(PROFILES), backends)


def malicious(directory: Path) -> None:
    backends = dict.fromkeys(("binary", "arithmetic"), "semi2k spdz2k mascot")
    files, options = radius_job(directory, 250, 4)
    compare(files, options, ["lan"], backends)


def paper(directory: Path) -> None:
    write(directory / "alice.csv", 50_000, [*PREDICTORS, "y"])
    write(directory / "bob.csv", 100, [*PREDICTORS, "y"], gaps=1)
    script = Path(__file__).resolve().with_name("loopback.py")
    command = ["unshare", "--user", "--map-root-user", sys.executable, str(script), *FILES, *RADII]
    command += ["--split", "horizontal", "--protocol", "paper", "--backend", "semi2k"]
    for _ in range(2):  # the first may compile
        output = subprocess.check_output([*command, "--out", "out.csv"], cwd=directory)
    report = json.loads(output)
    print(
        f"50,000 rows: {report['bytes'] / 1e6:.1f} MB (loopback: "
        f"{report['loopback_bytes'] / 1e6:.1f}), {report['round_trips']} round trips, "
        f"{report['seconds']:.1f} s, {report['cells_filled']} filled"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (default, radius, malicious, paper)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
