"""The figures of docs/backends.md: python benchmarks/backends.py [PART]...

default    the default vertical job on the synthetic cohort
radius     a job of conditional sums and divisions, on each semi-honest protocol
malicious  a smaller one, with the protocols that are secure against a malicious party
paper      the paper's horizontal blind mean on semi2k, beside the loopback interface's count

By default all run. The tables are random and seeded, and no cost depends on their values.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdi.net.link import PROFILES

FILES = ["--alice", "alice.csv", "--bob", "bob.csv"]
PREDICTORS = [f"x{number}" for number in range(1, 10)]
RADII = [f"--radius={name}=60" for name in PREDICTORS]


def write(path: Path, rows: int, columns: list[str], gaps: int = 0) -> None:
    values = np.random.default_rng([rows, len(columns)]).integers(0, 100, (rows, len(columns)))
    table = pd.DataFrame(values, columns=columns).astype(str)
    table.iloc[:gaps, -1] = ""
    table.to_csv(path, index=False)


def compare(directory: Path, job: list[str], networks: Sequence[str], **backends: str) -> None:
    """Print a table from `pdi compare`. Each keyword is a domain, with its back ends."""
    runs: dict[tuple[str, str], dict[str, Any]] = {}
    for domain, names in backends.items():
        command = [sys.executable, "-m", "pdi", "compare", "--split", "vertical", *job]
        command += ["--backend", names, "--domain", domain, "--network", ",".join(networks)]
        command += ["--json", "runs.json"]
        subprocess.run(command, cwd=directory, check=True, stdout=sys.stderr)
        for run in json.loads((directory / "runs.json").read_text())["runs"]:
            runs.setdefault((run["backend"], domain), {})[run["network"]] = run
    print("| Back end | Domain | MB | Round trips |" + "".join(f" `{n}`, s |" for n in networks))
    print("|---|---|" + "--:|" * (2 + len(networks)))
    for (backend, domain), on in runs.items():
        slowest = on[networks[-1]]
        traffic = f"{slowest['bytes'] / 1e6:,.1f} | {slowest['round_trips']}"
        times = " | ".join(f"{on[name]['seconds']:.1f}" for name in networks)
        print(f"| `{backend}` | {domain} | {traffic} | {times} |")
    print(f"\nLoad average over the last minute: {os.getloadavg()[0]:.1f}\n", flush=True)


def radius_job(directory: Path, rows: int, gaps: int) -> list[str]:
    write(directory / "alice.csv", rows, PREDICTORS[:5])
    write(directory / "bob.csv", rows, [*PREDICTORS[5:], "y"], gaps)
    return [*FILES, *RADII]


def default(directory: Path) -> None:
    compare(directory, [], list(PROFILES), binary="embedded,semi2k,semi-bin,yao")


def radius(directory: Path) -> None:
    backends = {"binary": "embedded,semi2k,semi-bin,yao", "arithmetic": "semi2k,semi,hemi,temi"}
    compare(directory, radius_job(directory, 1000, 16), list(PROFILES), **backends)


def malicious(directory: Path) -> None:
    backends = dict.fromkeys(("binary", "arithmetic"), "semi2k,spdz2k,mascot")
    compare(directory, radius_job(directory, 250, 4), ["lan"], **backends)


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
