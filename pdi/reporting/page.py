"""The frame of every HTML page. A page is one file, which runs no script and loads nothing."""

from collections.abc import Iterable, Mapping
from importlib import resources

from pdi.reporting.markup import Content, Markup, tag

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
"""


def page(title: str, content: Content, *, main: str = "main") -> str:
    """`main` may add a class for the style sheet, as in "main.letter"."""
    style = resources.files(__package__).joinpath("page.css").read_text("utf-8")
    body = tag("body", tag(main, content))
    return f"{_HEAD}{tag('title', title)}\n<style>\n{style}</style>\n{body}\n</html>\n"


def section(heading: str, lead: str, *content: Content) -> Markup:
    return tag("section", tag("h2", heading), tag("p.lead", lead) if lead else (), *content)


def legend(**meanings: str) -> Markup:
    return tag("ul.legend", (tag(f"li.{kind}", text) for kind, text in meanings.items()))


def tabulated(titles: Iterable[Content], rows: Iterable[Content], name: str = "table") -> Markup:
    """Each of the `rows` is its cells."""
    head = tag("thead", tag("tr", (tag("th", title) for title in titles)))
    return tag(name, head, tag("tbody", (tag("tr", cells) for cells in rows)))


def overview(titles: Iterable[Content], cells: Mapping[str, Content]) -> Markup:
    """Return a table with the `cells` of each column, whose name links to its `card`."""
    rows = (
        (tag("th", tag("a", name, href=f"#column-{place}"), scope="row"), own)
        for place, (name, own) in enumerate(cells.items())
    )
    return tag("div.card", tabulated(["Column", *titles], rows, "table.overview"))


def card(place: int, name: str, key: Content, body: Content) -> Markup:
    return tag("article.card", tag("div.heading", tag("h3", name), key), body, id=f"column-{place}")
