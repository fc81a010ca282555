"""A comparison as a self-contained SVG: a row per run, a panel per measure, bars cut by phase."""

import itertools
from collections.abc import Iterator, Sequence

from pdi.reporting.comparison_text import Run, phases, verdict
from pdi.reporting.markup import COLOURS, MARGIN, Markup, chart, label, line, tag

_PANELS = (
    ("seconds", "Seconds", 1, 1),
    ("bytes", "Traffic, MB", 1e6, 1),
    ("round_trips", "Round trips", 1, 0),
)
"""For each panel: the report's key, the heading, the unit, and the decimals to show."""
_LABELS, _PANEL, _LONGEST_BAR, _ROW, _BAR, _LETTER = 140, 260, 195, 22, 15, 7.5
"""Widths and heights in pixels."""
_WIDTH = 2 * MARGIN + _LABELS + len(_PANELS) * _PANEL


def as_svg(runs: Sequence[Run]) -> str:
    colours = dict(zip(phases(runs), itertools.cycle(COLOURS)))
    job = runs[0].report
    title = f"pdi compare: {job['split']}, {job['access']}, {job['protocol']}"
    shapes = list(_legend(colours, 56))
    y = 90
    for panel, (_, heading, _, _) in enumerate(_PANELS):
        shapes.append(label(_left(panel), y, heading, font_weight="bold"))
    for network, group in itertools.groupby(runs, lambda run: run.network):
        shapes.append(line(MARGIN, y + 10, _WIDTH - MARGIN, y + 10, "#ddd"))
        y += _ROW + 6
        shapes.append(label(MARGIN, y, f"Network: {network}", font_style="italic"))
        for run in group:
            y += _ROW
            shapes += [label(MARGIN, y, run.label), *_bars(run, runs, colours, y)]
    y += 10
    for sentence in verdict(runs):
        y += _ROW
        shapes.append(label(MARGIN, y, sentence))
    return chart(title, _WIDTH, y + MARGIN, shapes)


def _legend(colours: dict[str, str], y: int) -> Iterator[Markup]:
    x: float = MARGIN
    for phase, colour in colours.items():
        yield _box(x, y, _BAR, colour, phase)
        yield label(x + _BAR + 5, y, phase)
        x += _BAR + 25 + _LETTER * len(phase)


def _bars(run: Run, runs: Sequence[Run], colours: dict[str, str], y: int) -> Iterator[Markup]:
    for panel, (measure, _, unit, decimals) in enumerate(_PANELS):
        scale = _LONGEST_BAR / (max(other.report[measure] for other in runs) or 1)
        x: float = _left(panel)
        for phase, colour in colours.items():
            cost = run.cost(measure, phase)
            yield _box(x, y, cost * scale, colour, f"{phase}: {cost / unit:,.{decimals}f}")
            x += cost * scale
        yield label(x + 5, y, f"{run.report[measure] / unit:,.{decimals}f}")


def _left(panel: int) -> int:
    return MARGIN + _LABELS + panel * _PANEL


def _box(x: float, baseline: int, width: float, colour: str, tip: str) -> Markup:
    place = {"x": round(x, 2), "y": baseline - _BAR + 3, "width": round(width, 2), "height": _BAR}
    return tag("rect", tag("title", tip), **place, fill=colour)
