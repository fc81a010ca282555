"""HTML and SVG in which every string is escaped, unless it is itself the result of `tag`."""

from collections.abc import Iterable
from dataclasses import dataclass
from html import escape

from pdi.reporting.evaluation_wording import printable


@dataclass(frozen=True)
class Markup:
    source: str


Content = str | Markup | Iterable["Content"]


def tag(name: str, *content: Content, **attributes: str | float) -> Markup:
    """`name` may end in classes, as in "td.better.wide"."""
    name, *classes = name.split(".")
    attributes |= {"class": " ".join(classes)} if classes else {}
    written = "".join(
        f' {key.replace("_", "-")}="{_source(str(value))}"' for key, value in attributes.items()
    )
    return Markup(f"<{name}{written}>{_source(content)}</{name}>")


def _source(content: Content) -> str:
    if isinstance(content, Markup):
        return content.source
    if isinstance(content, str):
        return escape(printable(content))
    return "".join(map(_source, content))
