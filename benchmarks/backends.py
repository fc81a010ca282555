"""The figures of docs/backends.md: python benchmarks/backends.py [table] [paper]

table  `pdi compare` on every installed back end and all three networks
paper  the paper's horizontal blind mean on semi2k, beside the loopback interface's count

The tables are random and seeded. No cost depends on their values.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdi.engines.inventory import installed
from pdi.net.link import PROFILES

FILES = ["--alice", "alice.csv", "--bob", "bob.csv"]
PREDICTORS = [f"x{number}" for number in range(1, 10)]
RADII = [f"--radius={name}=60" for name in PREDICTORS]


def write(path: Path, rows: int, columns: list[str], gaps: int = 0) -> None:
    values = np.random.default_rng([rows, len(columns)]).integers(0, 100, (rows, len(columns)))
    table = pd.DataFrame(values, columns=columns).astype(str)
    table.iloc[:gaps, -1] = ""
    table.to_csv(path, index=False)


def compare(directory: Path) -> None:
    write(directory / "alice.csv", 5000, PREDICTORS[:5])
    write(directory / "bob.csv", 5000, [*PREDICTORS[5:], "y"], gaps=64)
    command = [sys.executable, "-m", "pdi", "compare", "--split", "vertical", *FILES, *RADII]
    command += ["--backend", ",".join(installed()), "--network", ",".join(PROFILES)]
    subprocess.run([*command, "--json", "runs.json"], cwd=directory, check=True, stdout=sys.stderr)
    runs: dict[str, dict[str, Any]] = {}
    for run in json.loads((directory / "runs.json").read_text())["runs"]:
        runs.setdefault(run["backend"], {})[run["network"]] = run
    print("| Back end | MB | Round trips |" + "".join(f" `{name}`, s |" for name in PROFILES))
    print("|---|" + "--:|" * (2 + len(PROFILES)))
    for backend, on in runs.items():
        traffic = f"{on['wan']['bytes'] / 1e6:.1f} | {on['wan']['round_trips']}"
        times = " | ".join(f"{on[name]['seconds']:.1f}" for name in PROFILES)
        print(f"| `{backend}` | {traffic} | {times} |")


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
        f"\n50,000 rows: {report['bytes'] / 1e6:.1f} MB (loopback: "
        f"{report['loopback_bytes'] / 1e6:.1f}), {report['round_trips']} round trips, "
        f"{report['seconds']:.1f} s, {report['cells_filled']} filled"
    )


if __name__ == "__main__":
    parts = {"table": compare, "paper": paper}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))
