"""What a curious Bob recovers of each of Alice's columns under her limits, as plain data.

Only the columns of exact jobs are tried. Epsilon bounds what he learns of the others, and no trial
could show more than that bound does.
"""

from collections.abc import Sequence
from typing import Any

from pdi.config.choices import Split
from pdi.config.policy import DEFAULT_EPSILON, Policy
from pdi.errors import InputError, PeerError, RefusedError
from pdi.evaluation.curious_bob import HorizontalBob, Score, VerticalBob
from pdi.hooks import Watcher
from pdi.policy.service import Service
from pdi.policy.terms import best_guess
from pdi.tables.table import Table

RISK_VERSION = 1
_MIN_VALUES = 30
_NOTHING: Score = {"recovered": None, "guessed": None, "exposed": False, "help": None, "jobs": []}


def assess(
    table: Table, split: Split, policy: Policy, names: Sequence[str], watcher: Watcher
) -> dict[str, Any]:
    """Try the named columns, or all. Alice's stored noise and her ledger are not touched."""
    policy = policy.resolved(split)
    service = Service(policy, table, split, lazy=True)
    names = [table.column(name).name for name in dict.fromkeys(names)] or list(table.columns)
    findings: list[dict[str, Any]] = []
    for name in names:
        watcher.advance("playing a curious Bob", len(findings), len(names))
        findings.append({"name": name} | _NOTHING | _finding(service, name))
    by_id = split is Split.VERTICAL and table.ids is not None and policy.exact
    return {
        "version": RISK_VERSION,
        "file": table.sheet.source,
        "split": split.value,
        "rows": table.rows,
        "epsilon": service.policy.epsilon,
        "best_guess": best_guess([(policy.epsilon or DEFAULT_EPSILON, policy.chosen_delta)]) / 100,
        "columns": findings,
        "ids": {"testable": policy.max_ids} if by_id else None,
    }


def _finding(service: Service, name: str) -> dict[str, Any]:
    if name not in service.table.columns:
        return {"status": "withheld"}
    if name not in service.open:
        return {"status": "private jobs only"}
    if service.whole.columns[name].known.sum() < _MIN_VALUES:
        return {"status": "too few values to try", "exposed": None}
    bob = (VerticalBob if service.split is Split.VERTICAL else HorizontalBob)(service, name)
    jobs: list[Score] = []
    for job, attack in ("look-up", bob.look_up), ("default job", bob.default_job):
        try:
            jobs.append({"job": job} | attack())
        except (PeerError, RefusedError, InputError) as error:  # either way, Bob gets no answer
            jobs.append({"job": job, "refused": str(error)})
    if not (ran := [job for job in jobs if "refused" not in job]):
        return {"status": "refused", "jobs": jobs}
    best = max(ran, key=lambda job: (job["exposed"], job["recovered"] - job["guessed"]))
    advice = f"--protect {name}" if best["exposed"] else None
    figures = {key: best[key] for key in ("recovered", "guessed", "exposed")}
    return figures | {"help": advice, "jobs": jobs, "status": best["job"]}
