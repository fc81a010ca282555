"""The page of `--page`: what an analyst checks before trusting the fills, and a methods paragraph.

Its figures and its paragraph are the report's. Only the histograms are made here, from the table.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pdi.config.choices import Split, Strategy
from pdi.evaluation.distributions import compared, number
from pdi.evaluation.intervals import Estimate
from pdi.job.outcome import Outcome
from pdi.reporting import evaluation_plots as plots
from pdi.reporting.markup import Content, Markup, tag
from pdi.reporting.page import card, legend, overview, page, section
from pdi.reporting.summary import alices_part
from pdi.tables.table import Table

Report = Mapping[str, Any]
_NORMAL_95 = 1.96


def of_outcome(table: Table, outcome: Outcome) -> str:
    report, spreads = outcome.report, {}
    for name, own in report["columns"].items():
        column = table.columns[name]
        cells = [(row, column.index) for row in column.gaps.tolist()]
        fills = [draw[cell] for draw in outcome.draws for cell in cells if cell in draw]
        if fills and column.labels:
            numeric = own["strategy"] == Strategy.MEAN or not column.categorical
            known, folded = np.flatnonzero(column.known), report["split"] == Split.HORIZONTAL
            spread = compared(column, {"observed": known}, fills, numeric=numeric, folded=folded)
            spreads[name] = (plots.histogram if numeric else plots.bars)(spread)
    return as_html(Path(table.sheet.source).name, report, outcome.warnings, spreads)


def as_html(
    source: str, report: Report, warnings: Sequence[str], spreads: Mapping[str, Markup]
) -> str:
    """`spreads` are the plots of known against filled values, for the columns that have one."""
    filled = [name for name, own in report["columns"].items() if own["cells_filled"]]
    facts = [
        source,
        f"{report['rows']['bob']:,} rows",
        "no partner" if report["kind"] == "alone" else f"{report['kind']} {report['split']} job",
        f"{report['cells_filled']:,} cells filled",
        f"{report['draws']} filled table{'s' * (report['draws'] != 1)}",
    ]
    header = tag(
        "header",
        tag("h1", "How the gaps were filled"),
        tag("ul.facts", (tag("li", fact) for fact in facts)),
        (tag("p.caveat", f"Warning: {warning}.") for warning in warnings),
    )
    columns = section(
        "Column by column",
        "Filled values may rightly differ from known ones, if the rows with gaps differ from the "
        "others; look for values that cannot be. A trace should wander about one level once any "
        "shaded start, which is discarded, is over. In a private job it leaves out Alice's shift.",
        (_card(place, name, spreads.get(name), report) for place, name in enumerate(filled)),
    )
    methods = section("Methods", "To paste into a paper.", tag("p.card.methods", report["methods"]))
    footer = tag(
        "footer",
        "This page shows names, categories and histograms from the table: share it as you would "
        "that table.",
    )
    return page(f"pdi: {source}", [header, _overview(filled, report), columns, methods, footer])


def _overview(filled: Sequence[str], report: Report) -> Markup:
    cells = {}
    for name in filled:
        own = report["columns"][name]
        share, lost = own["cells_filled"] / report["rows"]["bob"], own.get("missing_information")
        figures = f"{own['cells_filled']:,} ({share:.0%})", "-" if lost is None else f"{lost:.0%}"
        cells[name] = [tag("td", figure) for figure in (*figures, _shift(own))]
    return section(
        "Overview",
        "Missing information is the share of what could be known about a column's mean, or about "
        "its commonest label's share, that the gaps cost; it takes several draws. Alice's shift is "
        "how far she moved the mean of the filled cells, with a 95% interval.",
        overview(("Cells filled", "Missing information", "Alice's shift"), cells),
    )


def _shift(column: Report) -> Content:
    if column.get("change") or not (shift := column.get("shift")) or not shift["size"]:
        return alices_part(column) or "-"
    size, margin = shift["size"], _NORMAL_95 * shift["standard_error"]
    estimate, reach = Estimate(size, size - margin, size + margin), abs(size) + margin

    def signed(value: float) -> str:
        return f"{100 * value:+.1f}" if shift["label"] else "+" * (value > 0) + number(value, 2)

    words = signed(size) + (f" points for {shift['label']}" if shift["label"] else "")
    span = f"{signed(size - margin)} to {signed(size + margin)}"
    figures = tag("div", tag("b", words), " ", tag("small", span))
    return figures, plots.interval(estimate, (-reach, reach), span)


def _card(place: int, name: str, spread: Markup | None, report: Report) -> Markup:
    panels, chain = [tag("div", spread)] if spread else [], report.get("chain")
    if chain and (means := chain["means"].get(name)):
        label = chain["labels"].get(name)
        title = "Mean of the drawn cells" if label is None else f"Share of {label} in the draws"
        panels.append(tag("div", plots.trace(means, chain["burn_in"], title)))
    key = legend(observed="Known", filled="Drawn" if chain else "Filled") if spread else ()
    body = tag("div.panels", panels) if panels else tag("small", "There is nothing to plot.")
    return card(place, name, key, body)
