"""A job's report, for a person."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pdi.config.backends import Backend
from pdi.reporting import partners

if TYPE_CHECKING:
    from pdi.cohort import CohortScore

Report = Mapping[str, Any]


def summary(report: Report, scores: Sequence["CohortScore"]) -> str:
    parts = (_filled(report), _left_empty(report), _cautions(report), _scores(scores), _job(report))
    paragraphs = ["\n".join(lines) for lines in parts]
    output = "the filled cells" if report["draws"] else "the plan"
    disclosed = report["disclosed"]
    lists = [("Alice learnt", disclosed["alice"]), (f"Bob learnt {output}, and", disclosed["bob"])]
    if several := report.get("partners"):
        paragraphs.append(partners.costs(several))
        lists = list(partners.disclosures(several))
    for heading, facts in lists:
        paragraphs.append("\n".join((heading, *(f"  - {fact}" for fact in facts))))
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
            f"left empty with {few}": left if draws else 0,
            f"no better than the column's {column['strategy']}": column.get("cells_uninformed"),
            "with no record at Alice": column.get("cells_unmatched"),
            "adjusted to fit the table": column.get("cells_adjusted"),
        }
        rest = "".join(f", {count:,} {note}" for note, count in notes.items() if count)
        yield f"  {name:<{width}}  {column['cells_filled'] if draws else left:>6,} {by}{rest}"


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


def _scores(scores: Sequence["CohortScore"]) -> Iterator[str]:
    if scores:
        yield f"{'Error against the hidden truth':<32}{'with Alice':>10}{'Bob alone':>12}"
    for score in scores:
        label = f"{score.column} ({score.measure})"
        yield f"  {label:<30}{score.together:>10.3f}{score.alone:>12.3f}"


def _job(report: Report) -> Iterator[str]:
    rows, hers = report["rows"], "the partners" if "partners" in report else "Alice"
    if "shared" not in rows:
        yield f"Records   {rows['alice']:,} at {hers} and {rows['bob']:,} at Bob"
    else:
        how = "paired by position" if report["paired_by"] == "position" else "matched"
        yield f"Records   {rows['shared']:,} of Bob's {rows['bob']:,} {how}"
    settings = [report["split"], report["access"], report["protocol"]]
    settings += ["query hidden"] * report["hide_query"]
    settings += [f"at least {report['min_neighbours']} neighbours"] * bool(report["min_neighbours"])
    settings += [f"{report['workers']} workers"] * (report["workers"] > 1)
    yield f"Protocol  {', '.join(settings)}"
    if privacy := report["privacy"]:
        budget = f"epsilon {privacy['epsilon']:g}, delta {privacy['delta']:g}"
        yield f"Privacy   Alice's data is differentially private at {budget}"
    domain = ", arithmetic domain" * (report["domain"] == "arithmetic")
    yield f"Back end  {report['backend']} ({Backend(report['backend']).description}){domain}"
    yield f"Time      {report['seconds']:.1f} s"
    yield f"Traffic   {report['bytes'] / 1e6:,.1f} MB in {report['round_trips']:,} round trips"
