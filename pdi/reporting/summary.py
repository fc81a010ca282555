"""A job's report, for a person."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pdi.config.backends import Backend

if TYPE_CHECKING:
    from pdi.cohort import CohortScore


def summary(report: Mapping[str, Any], scores: Sequence["CohortScore"]) -> str:
    filled, unfilled, rows = report["cells_filled"], report["cells_unfilled"], report["rows"]
    lines = [f"Filled {filled:,} of {filled + unfilled:,} gaps."]
    if report["draws"] != 1:
        lines = (
            [f"{lines[0][:-1]}, {report['draws']} times."] if report["draws"] else ["Planned for"]
        )
    width = max(map(len, report["columns"]), default=0)
    few = "too few neighbours" if report["min_neighbours"] else "no neighbour"
    for name, column in report["columns"].items():
        by = f"by {column['strategy']}" if column["strategy"] else "(the column has no value)"
        left = column["cells_unfilled"] if column["strategy"] else 0
        rest = f", {left:,} left empty with {few}" if left else ""
        cells = (
            f"{column['cells_filled']:>6,} {by}{rest}" if report["draws"] else f"{left:>6,} {by}"
        )
        lines.append(f"  {name:<{width}}  {cells}")
    if scores:
        lines += ["", f"{'Error against the hidden truth':<32}{'with Alice':>10}{'Bob alone':>12}"]
        for score in scores:
            label = f"{score.column} ({score.measure})"
            lines.append(f"  {label:<30}{score.together:>10.3f}{score.alone:>12.3f}")
    engine = f"{report['backend']} ({Backend(report['backend']).description})"
    records = f"{rows['alice']:,} at Alice and {rows['bob']:,} at Bob"
    if "shared" in rows:
        records = f"{rows['shared']:,} of Bob's {rows['bob']:,} matched"
    how = [report["split"], report["access"], report["protocol"]]
    how += ["query hidden"] * report["hide_query"]
    how += [f"at least {report['min_neighbours']} neighbours"] * bool(report["min_neighbours"])
    how += [f"{report['workers']} workers"] * (report["workers"] > 1)
    lines += [
        "",
        f"Records   {records}",
        f"Protocol  {', '.join(how)}",
        f"Back end  {engine}",
        f"Time      {report['seconds']:.1f} s",
        f"Traffic   {report['bytes'] / 1e6:,.1f} MB in {report['round_trips']:,} round trips",
    ]
    output = "the filled cells" if report["draws"] else "the plan"
    for party, heading in (("alice", "Alice learnt"), ("bob", f"Bob learnt {output}, and")):
        lines += ["", heading, *(f"  - {fact}" for fact in report["disclosed"][party])]
    return "\n".join(lines)
