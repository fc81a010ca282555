"""A benchmark as SVG: for each figure that has a baseline, a dot at the ratio of the two."""

import itertools
import math
from collections.abc import Iterator, Sequence

from pdi.bench.figures import Figure, Findings
from pdi.reporting.markup import COLOURS, MARGIN, Markup, chart, label, line, tag

_TITLE = "pdi bench: the baseline's figure over pdi's"
_LABELS, _PLOT, _ROW, _TOP = 250, 560, 20, 90
"""In pixels: the widths of the labels and the plot, a row's height, and the top of the plot."""
_TICKS = (0.5, 1, 2, 5, 10, 20, 50, 100, 200)


def as_svg(cases: Sequence[Findings]) -> str:
    compared = {case.title: [f for f in case.figures if f.peer] for case in cases}
    measures = dict.fromkeys(f.measure for figures in compared.values() for f in figures)
    colours = dict(zip(measures, itertools.cycle(COLOURS[1:])))
    shapes, y = [], _TOP
    for title, figures in compared.items():
        if figures:
            shapes.append(label(MARGIN, y := y + _ROW + 6, title, font_weight="bold"))
        for row, own in itertools.groupby(figures, lambda figure: figure.row):
            shapes.append(label(MARGIN + 10, y := y + _ROW, row))
            shapes.append(line(_x(_TICKS[0]), y - 4, _x(_TICKS[-1]), y - 4, "#eee"))
            shapes += [_dot(_x(_ratio(f)), y, colours[f.measure], _tip(f)) for f in own]
    shapes = [*_grid(y + 10), *_legend(colours), *shapes]
    return chart(_TITLE, _LABELS + _PLOT + 3 * MARGIN, y + 10 + MARGIN, shapes)


def _ratio(figure: Figure) -> float:
    return (figure.peer or 0) / figure.value


def _tip(figure: Figure) -> str:
    return f"{figure.measure}: {figure.value:,.2f} against {figure.peer:,.2f}"


def _x(ratio: float) -> float:
    """A ratio beyond the scale stops at its end."""
    share = math.log(ratio / _TICKS[0]) / math.log(_TICKS[-1] / _TICKS[0])
    return MARGIN + _LABELS + _PLOT * min(max(share, 0), 1)


def _grid(bottom: int) -> Iterator[Markup]:
    for tick in _TICKS:
        colour = "#888" if tick == 1 else "#eee"
        yield line(_x(tick), _TOP, _x(tick), bottom, colour)
        yield label(_x(tick), _TOP - 6, f"{tick} x", text_anchor="middle")


def _legend(colours: dict[str, str]) -> Iterator[Markup]:
    x = MARGIN + 5
    for measure, colour in colours.items():
        yield from (_dot(x, 56, colour, measure), label(x + 10, 56, measure))
        x += 35 + 7 * len(measure)


def _dot(x: float, baseline: int, colour: str, tip: str) -> Markup:
    centre = {"cx": round(x, 1), "cy": baseline - 4}
    return tag("circle", tag("title", tip), **centre, r=5, fill=colour, opacity=0.85)
