"""What a person can act on in a job's report. The report itself has the rest."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pdi.config.backends import Backend
from pdi.reporting import partners

Report = Mapping[str, Any]
Scores = Sequence[tuple[str, float, float]]

_LEARNT = {
    ("private", "vertical"): (
        "rounded sizes of your table, and not which people you have",
        "noised totals, and not which people she has",
    ),
    ("private", "horizontal"): ("nothing of your table", "a noised model of her table"),
    ("exact", "vertical"): (
        "which IDs you share, and which columns you fill",
        "which IDs you share, and whatever the fills imply of her values",
    ),
    ("exact", "horizontal"): (
        "your columns, their common labels and scales, and about how many gaps you have",
        "whatever the fills imply of her rows",
    ),
}


def summary(report: Report, scores: Scores) -> str:
    parts = (_filled(report), _left_empty(report), _cautions(report), _scores(scores), _job(report))
    paragraphs = ["\n".join(lines) for lines in parts]
    if several := report.get("partners"):
        paragraphs.append(partners.costs(several))
    return "\n\n".join(filter(None, paragraphs))


def _filled(report: Report) -> Iterator[str]:
    filled, draws = report["cells_filled"], report["draws"]
    times = f", {draws} times" * (draws > 1)
    gaps = filled + report["cells_unfilled"]
    yield f"Filled {filled:,} of {gaps:,} gaps{times}." if draws else "Planned for"
    width = max(map(len, report["columns"]), default=0)
    few = "too few neighbours" if report["min_neighbours"] else "no neighbour"
    for name, column in report["columns"].items():
        by = f"by {column['strategy']}" if column["strategy"] else "(the column has no value)"
        left = column["cells_unfilled"] if column["strategy"] else 0
        notes = {
            "left empty" + f" with {few}" * (report["kind"] == "exact"): left if draws else 0,
            f"no better than the column's {column['strategy']}": column.get("cells_uninformed"),
            "with no record at Alice": column.get("cells_unmatched"),
            "adjusted to fit the table": column.get("cells_adjusted"),
        }
        rest = "".join(f", {count:,} {note}" for note, count in notes.items() if count)
        count = column["cells_filled"] if draws else left
        yield f"  {name:<{width}}  {count:>6,} {by}{rest}; {alices_part(column)}".removesuffix("; ")


def alices_part(column: Report) -> str:
    """Say how much Alice changed the column, if the report knows."""
    change, shift = column.get("change"), column.get("shift")
    if change and change["cells"]:
        size = f", by {_figure(change['size'])} on average" if change["size"] else ""
        return f"Alice changed {change['cells']:,}{size}"
    if change or not (shift and shift["size"]):
        return "Alice changed nothing" if change or shift else ""
    what = "their mean" if shift["label"] is None else f"the share of {shift['label']}"
    size = "+" * (shift["size"] > 0) + _figure(shift["size"])
    return f"Alice moved {what} by {size} ± {_figure(shift['standard_error'])}"


def _figure(number: float) -> str:
    """Return two significant digits, with no exponent for a large number."""
    return f"{float(f'{number:.2g}'):,.12g}"


def _left_empty(report: Report) -> Iterator[str]:
    if total := report.get("cells_left_empty"):
        yield f"Left {total:,} blank{'s' * (total > 1)} empty on purpose."
        width = max(map(len, report["left_empty"]))
        for name, own in report["left_empty"].items():
            when = own["applies_when"] and f"applies only when {own['applies_when']}"
            yield f"  {name:<{width}}  {own['cells']:>6,} {when or own['reason']}"


def _cautions(report: Report) -> Iterator[str]:
    if report["draws"] == 1 and report["cells_filled"] and not report.get("by_radius"):
        yield "A single fill is for prediction, and biases analyses; for those, use --draws."
        if (report["kind"], report["split"]) == ("private", "vertical"):
            yield "Alice's totals shift your own fills; only an exact job informs single records."


def _scores(scores: Scores) -> Iterator[str]:
    if scores:
        yield f"{'Error against the hidden truth':<32}{'with Alice':>10}{'Bob alone':>12}"
    for label, together, alone in scores:
        yield f"  {label:<30}{together:>10.3f}{alone:>12.3f}"


def _job(report: Report) -> Iterator[str]:
    if report["kind"] == "alone":
        yield "Job       Bob alone, with no partner"
        return
    yield from terms(report)
    if report.get("from_model"):
        yield "Cost      none, since the saved model was used and no partner was asked"
        return
    if (privacy := report["privacy"]) and privacy["left"] is not None:
        again = "nothing, as she sent an earlier answer again (another --spend asks afresh)"
        again = again if privacy["protected"] or privacy["outside"] else "nothing"
        spent = f"{privacy['spent']:.0%} of Alice's" if privacy["spent"] else again
        yield f"Budget    spent {spent}; {privacy['left']:.0%} is left for you"
    if kept := report.get("kept"):
        yield f"Model     {kept}; --model fills from it again at no cost"
    if report["backend"]:
        domain = ", arithmetic domain" * (report["domain"] == "arithmetic")
        yield f"Back end  {report['backend']} ({Backend(report['backend']).description}){domain}"
    yield f"Time      {report['seconds']:.1f} s"
    trips = f"{report['round_trips']:,} round trip" + "s" * (report["round_trips"] != 1)
    yield f"Traffic   {report['bytes'] / 1e6:,.{1 if report['bytes'] >= 1e5 else 2}f} MB in {trips}"


def terms(report: Report) -> Iterator[str]:
    """Yield the lines that a dry run shows too."""
    rows, hers = report["rows"], "the partners" if "partners" in report else "Alice"
    settings = [report["kind"], report["split"]]
    if report["protocol"]:
        settings += ["the paper's rule", f"{report['access']} access"]
        settings += [f"{report['protocol']} protocol", *["query hidden"] * report["hide_query"]]
    settings += [f"at least {report['min_neighbours']} neighbours"] * bool(report["min_neighbours"])
    settings += [f"{report['workers']} workers"] * (report["workers"] > 1)
    yield f"Job       {', '.join(settings)}"
    if rows.get("shared") is not None:
        how = "paired by position" if report["paired_by"] == "position" else "matched"
        yield f"Records   {rows['shared']:,} of Bob's {rows['bob']:,} {how}"
    elif rows["alice"] is not None:
        about = "about " * (report["kind"] == "private")
        yield f"Records   {about}{rows['alice']:,} at {hers} and {rows['bob']:,} at Bob"
    if privacy := report["privacy"]:
        yield f"Privacy   {partners.guarantee(privacy)}"
    alice, bob = _LEARNT[report["kind"], report["split"]]
    if report["protocol"]:  # what the paper's rule shows depends on its options
        alice, bob = (f"{own}; --report lists the rest" for own in (alice, bob))
    yield f"Alice     learns {alice}"
    yield f"You       learn {bob}"
