"""The findings of `pdi risk`, for the terminal."""

import textwrap
from collections.abc import Mapping
from typing import Any

from pdi.errors import printable
from pdi.evaluation.curious_bob import CLOSE
from pdi.reporting.aligned import aligned

_MEANING = {
    "horizontal": "Bob knows some people's other columns, and asks for this one. 'Recovers' is how "
    f"often he gets it right for people in your table; a number counts within {CLOSE:g} standard "
    "deviations. 'Would guess' is the same for people who were taken out of it.",
    "vertical": "Bob asks whether a record has the column's commonest label, or lies below its "
    "median, and knows the answer for a fifth of the records. 'Recovers' is how often he gets it "
    "right for the others, with yes and no weighted equally.",
}
_CAUTION = (
    "These are two small exact jobs. A cleverer Bob, or one with more jobs, can recover more, so "
    "take every column of an exact job as disclosed."
)


def as_text(findings: Mapping[str, Any]) -> str:
    rows, jobs = [["Column", "Recovers", "Would guess", "By", "What would help"]], []
    for own in findings["columns"]:
        shares = ("" if own[key] is None else f"{own[key]:.0%}" for key in ("recovered", "guessed"))
        rows.append([own["name"], *shares, own["status"], own["help"] or ""])
        jobs += own["jobs"]
    notes = [f"No answer to the {j['job']}: {j['refused']}." for j in jobs if "refused" in j]
    notes = [_MEANING[findings["split"]], *dict.fromkeys(notes), _CAUTION] if jobs else []
    if ids := findings["ids"]:
        count = "any number of" if ids["testable"] is None else f"{ids['testable']:,}"
        notes.append(f"In exact jobs a peer can test {count} IDs, and learns which you have.")
    notes.append(
        f"Private jobs are not tried, because they have a bound. At epsilon {findings['epsilon']:g}"
        f", all those of one release let a peer guess whether a person is in your table at most "
        f"{findings['best_guess']:.0%} of the time, where a coin gets 50%."
    )
    title = printable(f"{findings['file']}: {findings['rows']:,} rows, {findings['split']}")
    paragraphs = (textwrap.fill(printable(note), 100, break_on_hyphens=False) for note in notes)
    return "\n\n".join((title, aligned(rows, right=(1, 2)), *paragraphs))
