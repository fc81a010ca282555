"""Time whole `pdi run` commands on a real table, for docs/performance.md.

Usage: python benchmarks/costs.py WINE.csv [CASE ...]

WINE.csv is the red and white wines of Cortez et al. together, with a header. A case is named by its
start, such as `wine-vertical` or `hidden`. Each runs three times, and the median wall time is
reported; run `pdi compile` first. One that takes over 20 s, or that prices `--hide-query` (`open`
and `hidden`), runs once.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

Tables = tuple[pd.DataFrame, pd.DataFrame]
_LONG_SECONDS = 20


def wine(source: str, split: str, holed: list[str] | None) -> Tables:
    """A tenth of some of Bob's columns, or of all, is hidden."""
    table = pd.read_csv(source, dtype=str).sample(frac=1, random_state=0).rename_axis("id")
    half = len(table) // 2
    alice, bob = (
        (table.iloc[:, :6], table.iloc[:, 6:])
        if split == "vertical"
        else (table[:half], table[half:])
    )
    bob = bob.copy()
    for seed, name in enumerate(holed or bob.columns):
        bob.loc[bob.sample(frac=0.1, random_state=seed).index, name] = ""
    return alice.sort_index(), bob


def radii(**widths: float) -> list[str]:
    return [part for name, width in widths.items() for part in ("--radius", f"{name}={width}")]


def cases(source: str) -> dict[str, tuple[Callable[[], Tables], str, list[str]]]:
    three = radii(alcohol=1, pH=0.2, chlorides=0.02)
    sample, hide = ["--strategy", "sample"], ["--hide-query"]
    listed: dict[str, tuple[Callable[[], Tables], str, list[str]]] = {}
    for split in ("vertical", "horizontal"):
        one, every = (partial(wine, source, split, holed) for holed in (["sulphates"], None))
        variants = {
            "default": [],
            "default-wan": ["--network", "wan"],
            "radius": three,
            "radius-sample": [*three, *sample],
            "radius-sample-wan": [*three, *sample, "--network", "wan"],
            "radius-sample-wan-workers": [*three, *sample, "--network", "wan", "--workers", "4"],
            "radius-paper": [*three, "--protocol", "paper"],
        }
        listed |= {f"wine-{split}-{name}": (one, split, flags) for name, flags in variants.items()}
        for gaps, tables in (("one", one), ("all", every)):
            for rule, flags in (("radius", three), ("default", [])):
                listed[f"open-{split}-{gaps}-{rule}"] = (tables, split, flags)
                listed[f"hidden-{split}-{gaps}-{rule}"] = (tables, split, [*flags, *hide])
    return listed


def timed_run(split: str, flags: list[str], directory: Path) -> float:
    files = ["--alice", "alice.csv", "--bob", "bob.csv", "--out", "out.csv", "--report", "out.json"]
    command = [sys.executable, "-m", "pdi", "run", "--split", split, "--id", "id", *files, *flags]
    started = time.perf_counter()
    result = subprocess.run([*command, "--backend", "embedded"], cwd=directory, capture_output=True)
    if result.returncode:
        sys.exit(result.stderr.decode())
    return time.perf_counter() - started


def main(source: str, *wanted: str) -> None:
    print("| case | protocol | filled | seconds | MB | search MB | neighbours MB | round trips |")
    for case, (tables, split, flags) in cases(source).items():
        if not case.startswith(wanted or ("",)):
            continue
        with tempfile.TemporaryDirectory() as name:
            directory = Path(name)
            for party, table in zip(("alice", "bob"), tables(), strict=True):
                table.to_csv(directory / f"{party}.csv")
            seconds = [timed_run(split, flags, directory)]
            if seconds[0] < _LONG_SECONDS and not case.startswith(("open", "hidden")):
                seconds += [timed_run(split, flags, directory) for _ in range(2)]
            report = json.loads((directory / "out.json").read_text())
        phases = [report["phases"].get(phase, {"bytes": 0}) for phase in ("search", "neighbours")]
        megabytes = " | ".join(f"{part['bytes'] / 1e6:.1f}" for part in (report, *phases))
        print(
            f"| {case} | {report['protocol']} | {report['cells_filled']} "
            f"| {statistics.median(seconds):.1f} | {megabytes} | {report['round_trips']} |",
            flush=True,
        )


if __name__ == "__main__":
    if len(sys.argv) < 2 or not sys.argv[1]:
        sys.exit(__doc__)
    main(*sys.argv[1:])
