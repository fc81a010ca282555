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
    "These are a few small jobs. A cleverer Bob, or one with more jobs, can recover more; only "
    "--epsilon bounds what he can."
)


def as_text(findings: Mapping[str, Any]) -> str:
    rows = [("Column", "Recovers", "Would guess", "By", "What would help")]
    for column in findings["columns"]:
        shares = (column[name] for name in ("recovered", "guessed"))
        shown = ["" if share is None else f"{share:.0%}" for share in shares]
        by_chance = "(no more than chance)" * (column["recovered"] is not None)
        rows.append(
            (
                printable(column["name"]),
                shown[0],
                shown[1],
                column["status"],
                column["help"] or by_chance,
            )
        )
    epsilon = "no noise" if findings["epsilon"] is None else f"epsilon {findings['epsilon']:g}"
    refusals = dict.fromkeys(
        f"No answer to the {job['job']}: {job['refused']}."
        for column in findings["columns"]
        for job in column["jobs"]
        if "refused" in job
    )
    notes = [_MEANING[findings["split"]], *refusals, *_about_ids(findings["ids"]), _CAUTION]
    return "\n\n".join(
        (
            f"{findings['file']}: {findings['rows']:,} rows, {findings['split']}, {epsilon}",
            aligned(rows, right=(1, 2)),
            *(textwrap.fill(note, 100, break_on_hyphens=False) for note in notes),
        )
    )


def _about_ids(ids: Mapping[str, Any] | None) -> list[str]:
    if ids is None:
        return []
    if ids["testable"] is None:
        return [
            "A peer can test any number of IDs, and learns which you have. --max-ids would help."
        ]
    return [f"A peer can test {ids['testable']:,} IDs, and learns which of those you have."]
