"""Where Bob's time goes in `pdi bench knn`: python benchmarks/hot_spots.py horizontal|vertical

This prints the report's phases, and then cProfile's seconds by source file, which include the
built-in functions that each calls.
"""

import json
import pstats
import sys
from collections import Counter
from pathlib import Path

from pdi.bench import processes, whole_tables
from pdi.bench.bench import Bench


def by_file(profile: Path) -> Counter[str]:
    seconds: Counter[str] = Counter()
    functions = vars(pstats.Stats(str(profile)))["stats"]
    for (source, _, _), (_, _, own, _, callers) in functions.items():
        by_caller = [(caller[0], times[2]) for caller, times in callers.items()]
        for name, part in by_caller if source == "~" else [(source, own)]:
            seconds[name.rpartition("/pdi/")[2] if "/pdi/" in name else "libraries"] += part
    return seconds


def main(split: str) -> None:
    with whole_tables.prepared(Bench(), split, 1) as (tables, words):
        profiler = [sys.executable, "-m", "cProfile", "-o", "bob.prof", "-m", "pdi"]
        print(f"whole, profiled  {processes.run(tables.directory, profiler + words).seconds:.1f}")
        report = json.loads((tables.directory / "out.json").read_text())
        for name, phase in report["phases"].items():
            print(f"{name}  {phase['seconds']:.1f} s  {phase['bytes'] / 1e6:.1f} MB")
        for name, seconds in by_file(tables.directory / "bob.prof").most_common(20):
            print(f"{seconds:5.1f}  {name}")


if __name__ == "__main__":
    if sys.argv[1:] not in (["horizontal"], ["vertical"]):
        sys.exit(__doc__)
    main(sys.argv[1])
