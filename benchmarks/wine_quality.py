"""Time whole `pdi run` commands on the Wine Quality table, with 10% of `sulphates` hidden.

Usage: python benchmarks/wine_quality.py TABLE.csv [CASE ...]

The table is the red and white wines of Cortez et al. together, with a header. Alice holds its
first six columns and Bob the rest; her rows are shuffled and matched by ID. Each case runs once
to warm the caches and then three times, and the median wall time is reported.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

TARGET = "sulphates"
RADII = ["--radius", "alcohol=1", "--radius", "pH=0.2", "--radius", "chlorides=0.02"]
CASES = {
    "default": ["--backend", "embedded"],
    "default-semi2k": ["--backend", "semi2k"],
    "default-wan": ["--backend", "embedded", "--network", "wan"],
    "batch-mean": ["--backend", "embedded", *RADII],
    "batch-sample": ["--backend", "embedded", *RADII, "--strategy", "sample"],
    "batch-plain": ["--backend", "embedded", *RADII, "--access", "plain"],
    "paper-mean": ["--backend", "embedded", *RADII, "--protocol", "paper"],
    "paper-plain": ["--backend", "embedded", *RADII, "--protocol", "paper", "--access", "plain"],
}


def split(table: pd.DataFrame, directory: Path) -> pd.Index:
    """Write both parties' files, and return the rows whose target is hidden."""
    hidden = table.sample(frac=0.1, random_state=0).index
    bob = table.iloc[:, 6:].copy()
    bob.loc[hidden, TARGET] = ""
    bob.to_csv(directory / "bob.csv", index_label="id")
    alice = table.iloc[:, :6].sample(frac=1, random_state=1)
    alice.to_csv(directory / "alice.csv", index_label="id")
    return hidden


def timed_run(options: list[str], directory: Path) -> float:
    files = ["--alice", "alice.csv", "--bob", "bob.csv", "--out", "out.csv", "--report", "out.json"]
    command = [sys.executable, "-m", "pdi", "run", "--split", "vertical", "--id", "id"]
    started = time.perf_counter()
    result = subprocess.run([*command, *files, *options], cwd=directory, capture_output=True)
    if result.returncode:
        sys.exit(result.stderr.decode())
    return time.perf_counter() - started


def main(source: str, *cases: str) -> None:
    table = pd.read_csv(source, dtype=str)
    print("| case | seconds | MB | round trips | filled | RMSE |\n|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        hidden = split(table, directory)
        truth = table[TARGET].astype(float)[hidden]
        for case in cases or CASES:
            seconds = statistics.median([timed_run(CASES[case], directory) for _ in range(4)][1:])
            report = json.loads((directory / "out.json").read_text())
            errors = pd.read_csv(directory / "out.csv")[TARGET][hidden] - truth
            print(
                f"| {case} | {seconds:.1f} | {report['bytes'] / 1e6:.1f} | {report['round_trips']} "
                f"| {report['cells_filled']} | {np.sqrt((errors**2).mean()):.4f} |",
                flush=True,
            )


if __name__ == "__main__":
    if len(sys.argv) < 2 or not sys.argv[1] or set(sys.argv[2:]) - set(CASES):
        sys.exit(f"{__doc__}\nCases: {', '.join(CASES)}")
    main(*sys.argv[1:])
