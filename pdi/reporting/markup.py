"""The kit from which every page and chart is built: HTML and SVG elements that escape their text.

`tag` makes any element. A plain string inside it is escaped, and another tag's result is not.
`chart`, `label` and `line` are short forms for charts that are files of their own.
"""

from collections.abc import Iterable
from html import escape

from pdi.errors import escaped

COLOURS = ("#999999", "#e69f00", "#009e73", "#0072b2", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""
MARGIN = 20


class Markup(str):
    """Text that is escaped already."""


Content = str | Iterable["Content"]


def tag(name: str, *content: Content, **attributes: str | float) -> Markup:
    """Return an element. Its `name` may end in CSS classes, as in "td.better.wide".

    An underscore in an attribute's name is written as a hyphen.
    """
    name, *classes = name.split(".")
    attributes |= {"class": " ".join(classes)} if classes else {}
    written = "".join(
        f' {key.replace("_", "-")}="{_source(str(value))}"' for key, value in attributes.items()
    )
    return Markup(f"<{name}{written}>{_source(content)}</{name}>")


def chart(title: str, width: float, height: float, shapes: Iterable[Markup]) -> str:
    """Return an SVG file that has a heading, and each shape on a line of its own."""
    background = tag("rect", width="100%", height="100%", fill="white")
    heading = label(MARGIN, 30, title, font_size=16, font_weight="bold")
    lines = [(Markup("\n"), shape) for shape in (tag("title", title), background, heading, *shapes)]
    root = tag(
        "svg",
        lines,
        xmlns="http://www.w3.org/2000/svg",
        width=width,
        height=height,
        viewBox=f"0 0 {width} {height}",
        font_family="sans-serif",
        font_size=13,
        fill="#222",
    )
    return root + "\n"


def label(x: float, baseline: float, words: str, **style: str | float) -> Markup:
    return tag("text", words, x=round(x, 1), y=baseline, **style)


def line(x1: float, y1: float, x2: float, y2: float, colour: str) -> Markup:
    return tag("line", x1=round(x1, 1), y1=y1, x2=round(x2, 1), y2=y2, stroke=colour)


def _source(content: Content) -> str:
    if isinstance(content, str):
        return content if isinstance(content, Markup) else escape(escaped(content))
    return "".join(map(_source, content))
