"""A comparison as a self-contained SVG: a row per run, a panel per measure, bars cut by phase."""

import itertools
from collections.abc import Iterator, Sequence
from html import escape

from pdi.cli.comparison import Run, phases
from pdi.cli.comparison_text import verdict

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#999999", "#e69f00", "#009e73", "#0072b2", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")
_PANELS = (
    ("seconds", "Seconds", 1, 1),
    ("bytes", "Traffic, MB", 1e6, 1),
    ("round_trips", "Round trips", 1, 0),
)
"""Measure, heading, unit, decimals."""
_MARGIN, _LABELS, _PANEL, _LONGEST_BAR, _ROW, _BAR, _LETTER = 20, 100, 260, 195, 22, 15, 7.5
_WIDTH = 2 * _MARGIN + _LABELS + len(_PANELS) * _PANEL


def as_svg(runs: Sequence[Run]) -> str:
    colours = dict(zip(phases(runs), itertools.cycle(_COLOURS)))
    job = runs[0].report
    title = f"pdi compare: {job['split']}, {job['access']}, {job['protocol']}"
    shapes = [_text(_MARGIN, 30, title, 'font-size="16" font-weight="bold"'), *_legend(colours, 56)]
    y = 90
    for panel, (_, heading, _, _) in enumerate(_PANELS):
        shapes.append(_text(_left(panel), y, heading, 'font-weight="bold"'))
    for network, group in itertools.groupby(runs, lambda run: run.network):
        shapes.append(f'<path d="M{_MARGIN} {y + 10}H{_WIDTH - _MARGIN}" stroke="#ddd"/>')
        y += _ROW + 6
        shapes.append(_text(_MARGIN, y, f"Network: {network}", 'font-style="italic"'))
        for run in group:
            y += _ROW
            shapes += [_text(_MARGIN, y, run.backend), *_bars(run, runs, colours, y)]
    y += 10
    for line in verdict(runs):
        y += _ROW
        shapes.append(_text(_MARGIN, y, line))
    height = y + _MARGIN
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height}" '
            f'viewBox="0 0 {_WIDTH} {height}" font-family="sans-serif" font-size="13" fill="#222">',
            f"<title>{escape(title)}</title>",
            '<rect width="100%" height="100%" fill="white"/>',
            *shapes,
            "</svg>\n",
        ]
    )


def _legend(colours: dict[str, str], y: int) -> Iterator[str]:
    x: float = _MARGIN
    for phase, colour in colours.items():
        yield _box(x, y, _BAR, colour, phase)
        yield _text(x + _BAR + 5, y, phase)
        x += _BAR + 25 + _LETTER * len(phase)


def _bars(run: Run, runs: Sequence[Run], colours: dict[str, str], y: int) -> Iterator[str]:
    for panel, (measure, _, unit, decimals) in enumerate(_PANELS):
        scale = _LONGEST_BAR / (max(other.report[measure] for other in runs) or 1)
        x: float = _left(panel)
        for phase, colour in colours.items():
            cost = run.cost(measure, phase)
            yield _box(x, y, cost * scale, colour, f"{phase}: {cost / unit:,.{decimals}f}")
            x += cost * scale
        yield _text(x + 5, y, f"{run.report[measure] / unit:,.{decimals}f}")


def _left(panel: int) -> int:
    return _MARGIN + _LABELS + panel * _PANEL


def _box(x: float, baseline: int, width: float, colour: str, tip: str) -> str:
    place = f'x="{x:.2f}" y="{baseline - _BAR + 3}" width="{width:.2f}" height="{_BAR}"'
    return f'<rect {place} fill="{colour}"><title>{escape(tip)}</title></rect>'


def _text(x: float, baseline: int, words: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{baseline}" {style}>{escape(words)}</text>'
