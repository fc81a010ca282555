"""A benchmark's findings, for a person and as JSON."""

import contextlib
import json
import os
import platform
import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from pdi import __version__
from pdi.bench.figures import Figure, Findings
from pdi.reporting.aligned import aligned

BENCH_VERSION = 1


def hardware() -> str:
    processor = platform.machine()
    with contextlib.suppress(OSError):
        named = re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
        processor = named[1] if named else processor
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def as_table(case: Findings) -> str:
    cells = {(figure.row, figure.measure): _cell(figure) for figure in case.figures}
    rows, measures = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    lines = [[row, *(cells.get((row, measure), "") for measure in measures)] for row in rows]
    table = aligned([["", *measures], *lines], right=range(1, len(measures) + 1))
    absent = [f"Not measured: {why}" for why in case.absent]
    return "\n".join(["", f"{case.case}: {case.title}", table, *absent])


def verdict(cases: Sequence[Findings]) -> str:
    goals = [f.met for case in cases for f in case.figures if f.met is not None]
    return f"\n{sum(goals)} of {len(goals)} goals, shown in brackets, are met." if goals else ""


def as_json(cases: Sequence[Findings]) -> str:
    document = {
        "version": BENCH_VERSION,
        "pdi": __version__,
        "machine": hardware(),
        "engine": "embedded",
        "cases": [
            {
                "case": case.case,
                "title": case.title,
                "figures": [asdict(figure) | {"met": figure.met} for figure in case.figures],
                "absent": case.absent,
            }
            for case in cases
        ],
    }
    return json.dumps(document, indent=2) + "\n"


def _cell(figure: Figure) -> str:
    goal = figure.least if figure.most is None else figure.most
    if goal is None:
        return _number(figure.value)
    miss = "" if figure.met else f", missed by {abs(figure.value / goal - 1):.0%}"
    return f"{_number(figure.value)} ({_number(goal)}{miss})"


def _number(value: float) -> str:
    decimals = 0 if value >= 100 or value == int(value) else 1 if value >= 10 else 2 + (value < 1)
    return f"{value:,.{decimals}f}"
