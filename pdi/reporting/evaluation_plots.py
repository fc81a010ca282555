"""The pages' plots. Their shapes stretch with the screen, and their text keeps its size."""

from collections.abc import Iterator, Sequence

import numpy as np

from pdi.arrays import Floats, Mask
from pdi.evaluation.distributions import Distribution, number
from pdi.evaluation.intervals import Estimate
from pdi.evaluation.scores import PDI, Score
from pdi.reporting import evaluation_wording as wording
from pdi.reporting.markup import Content, Markup, tag

_STRIP_BINS = 100
_HEIGHT = 100
_LONGEST_OF_THREE_TICKS = 10
Scale = tuple[float, float]


def interval(estimate: Estimate, scale: Scale, label: str) -> Markup:
    """A dot on its interval, and a line at zero. What is beyond the scale sits at its edge."""

    def at(value: float) -> str:
        share = (value - scale[0]) / (scale[1] - scale[0] or 1)
        return f"{min(max(share, 0), 1):.1%}"

    shapes = [tag("line.zero", x1=at(0), x2=at(0), y1=0, y2="100%")]
    if estimate.low is not None and estimate.high is not None:
        shapes += [tag("line.span", x1=at(estimate.low), x2=at(estimate.high), y1="50%", y2="50%")]
    if estimate.value is not None:
        shapes += [tag("circle", cx=at(estimate.value), cy="50%", r=4)]
    return tag("svg.interval", tag("title", label), shapes, role="img")


def errors(score: Score, methods: dict[str, str], largest: float) -> Markup:
    rows = []
    for method, name in methods.items():
        error = score.errors[method]
        value, low, high = (wording.error(score, x) for x in (error.value, error.low, error.high))
        label = f"{name}: {value}" + f" ({low} to {high})" * (error.high is not None)
        gain: Content = tag("td")
        if over := score.gains.get(method):
            tip = wording.gain_interval(over)
            gain = tag(f"td.figure.{over.verdict}", wording.gain(over.value), title=tip)
        plot = tag("td.plot", interval(error, (0, largest), label))
        cells = tag("th", name, scope="row"), plot, tag("td.figure", value), gain
        rows.append(tag("tr.together" if method == PDI else "tr", cells))
    measure = wording.measure(score) if score.numeric else "Share wrong"
    head = tag("tr", tag("th.figure", measure, colspan=3), tag("th.figure", "Gain"))
    return tag("table.errors", tag("thead", head), tag("tbody", rows))


def strip(gaps: Mask, hidden: Mask, label: str) -> Markup:
    """Records from left to right. Each slice is coloured as high as its share of missing cells."""
    count = min(len(gaps), _STRIP_BINS)
    slices = np.arange(len(gaps)) * count // len(gaps)
    sizes = np.bincount(slices)
    shapes = [
        tag(f"path.{kind}", d=_steps(np.bincount(slices, cells) / sizes))
        for kind, cells in (("hidden", gaps | hidden), ("gap", gaps))
    ]
    return _stretched("svg.strip", count, tag("title", label), shapes)


def histogram(distribution: Distribution) -> Markup:
    tallest, count = (
        max(own.max() for own in distribution.shares.values()),
        len(distribution.labels),
    )
    shapes = [
        tag(f"path.{name}", d=_steps(own / tallest)) for name, own in distribution.shares.items()
    ]
    tips = [
        tag("rect", tag("title", tip), x=place, width=1, height=_HEIGHT)
        for place, tip in enumerate(_tips(distribution))
    ]
    return tag(
        "figure",
        tag("div.axis", f"{tallest:.0%} of cells"),
        _stretched("svg.histogram", count, shapes, tips, aria_label="Distribution of the values"),
        _ticks(distribution.labels),
    )


def _ticks(labels: list[str]) -> Markup:
    last, middle = len(labels) - 1, len(labels) // 2
    ticks = {0: ("0", "start"), last: ("100%", "end")}
    if last == 0 or (last > 1 and max(map(len, labels)) <= _LONGEST_OF_THREE_TICKS):
        ticks[middle] = (f"{(middle + 0.5) / len(labels):.1%}", "middle")
    texts = [tag("text", labels[n], x=x, y=14, text_anchor=side) for n, (x, side) in ticks.items()]
    return tag("svg.ticks", texts)


def bars(distribution: Distribution) -> Markup:
    longest, rows = max(own.max() for own in distribution.shares.values()), []
    for place, tip in enumerate(_tips(distribution)):
        shapes = [
            tag(f"rect.{name}", y=6 * line, height=5, width=f"{own[place] / longest:.1%}")
            for line, (name, own) in enumerate(distribution.shares.items())
        ]
        plot = tag("svg.bars", tag("title", tip), shapes, role="img")
        rows.append(
            labelled(
                distribution.labels[place], plot, f"{distribution.shares['filled'][place]:.0%}"
            )
        )
    return tag("figure", tag("div.axis.figure", "Share of fills"), tag("div.rows", rows))


def trace(means: Sequence[float], burn_in: int, title: str) -> Markup:
    """A chain's rounds from left to right, with the discarded ones shaded."""
    low, high = min(means), max(means)
    heights = _HEIGHT * (high - np.array(means)) / (high - low or 1)
    points = " ".join(f"{place},{height:.1f}" for place, height in enumerate(heights))
    shapes = tag("rect", width=burn_in, height=_HEIGHT), tag("polyline", points=points)
    return tag(
        "figure",
        tag("div.axis", f"{title}, from {number(low, 4)} to {number(high, 4)}"),
        _stretched("svg.trace", max(len(means) - 1, 1), shapes, aria_label=title),
        _ticks(["round 1", f"{len(means):,}"]),
    )


def labelled(name: str, plot: Markup, note: str) -> Content:
    """One line of a "div.rows"."""
    return tag("span.name", name, title=name), plot, tag("span.note", note, title=note)


def _tips(distribution: Distribution) -> Iterator[str]:
    for place, label in enumerate(distribution.labels):
        yield f"{label}: " + ", ".join(
            f"{s[place]:.0%} of {n}" for n, s in distribution.shares.items()
        )


def _steps(heights: Floats) -> str:
    levels = _HEIGHT - np.ceil(_HEIGHT * heights)  # so that a single cell still shows
    return f"M0 {_HEIGHT}" + "".join(f"V{level:.0f}h1" for level in levels) + f"V{_HEIGHT}"


def _stretched(name: str, width: int, *content: Content, **attributes: str) -> Markup:
    box = f"0 0 {width} {_HEIGHT}"
    return tag(name, *content, viewBox=box, preserveAspectRatio="none", role="img", **attributes)
