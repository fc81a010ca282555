"""A benchmark's findings as a table, as JSON and as a chart."""

import contextlib
import json
import math
import os
import platform
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from pdi import __version__
from pdi.reporting.aligned import aligned
from pdi.reporting.markup import COLOURS, MARGIN, chart, label, line, tag

_LABELS, _PLOT, _ROW, _TOP = 360, 560, 20, 60
"""In pixels: the widths of the labels and the plot, a row's height, and the top of the plot."""
_TICKS = (0.5, 1, 2, 5, 10, 20, 50, 100, 200)


@dataclass(frozen=True)
class Figure:
    """One cell of a case's table."""

    row: str
    measure: str
    value: float
    peer: float | None = None
    """The baseline's figure."""
    most: float | None = None
    least: float | None = None
    met: bool | None = None
    """A goal from `--goals` sets one of the two limits, and whether the value keeps it."""


@dataclass(frozen=True)
class Findings:
    case: str
    title: str
    figures: list[Figure]
    absent: list[str]
    """For each baseline that could not be measured, the reason."""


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
    head = {"version": 1, "pdi": __version__, "machine": hardware(), "engine": "embedded"}
    return json.dumps(head | {"cases": list(map(asdict, cases))}, indent=2) + "\n"


def as_svg(cases: Sequence[Findings]) -> str:
    """For each figure that has a baseline, draw a dot at the ratio of the two."""
    shapes, y = [], _TOP
    for case in cases:
        shapes.append(label(MARGIN, y := y + _ROW + 6, case.title, font_weight="bold"))
        for figure in case.figures:
            if figure.peer:
                shapes.append(label(2 * MARGIN, y := y + _ROW, f"{figure.row}: {figure.measure}"))
                x = _x(figure.peer / figure.value)
                shapes.append(tag("circle", cx=x, cy=y - 4, r=5, fill=COLOURS[3]))
    grid = [line(_x(tick), _TOP, _x(tick), y, "#888" if tick == 1 else "#eee") for tick in _TICKS]
    grid += [label(_x(tick), _TOP - 6, f"{tick} x", text_anchor="middle") for tick in _TICKS]
    title = "pdi bench: the baseline's figure over pdi's"
    return chart(title, _LABELS + _PLOT + 3 * MARGIN, y + MARGIN, [*grid, *shapes])


def _x(ratio: float) -> float:
    """A ratio beyond the scale stops at its end."""
    share = math.log(ratio / _TICKS[0]) / math.log(_TICKS[-1] / _TICKS[0])
    return round(MARGIN + _LABELS + _PLOT * min(max(share, 0), 1), 1)


def _cell(figure: Figure) -> str:
    if not (goal := figure.most or figure.least):
        return _number(figure.value)
    miss = "" if figure.met else f", missed by {abs(figure.value / goal - 1):.0%}"
    return f"{_number(figure.value)} ({_number(goal)}{miss})"


def _number(value: float) -> str:
    decimals = 0 if value >= 100 or value == int(value) else 1 if value >= 10 else 2 + (value < 1)
    return f"{value:,.{decimals}f}"
