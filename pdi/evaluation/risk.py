"""What a curious Bob recovers of each of Alice's columns under her limits, as plain data."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from pdi.config.choices import Split
from pdi.config.policy import Policy
from pdi.errors import InputError, PeerError, RefusedError
from pdi.evaluation.curious_bob import HorizontalBob, Score, VerticalBob
from pdi.hooks import Watcher
from pdi.policy.service import Service
from pdi.tables.table import Table

RISK_VERSION = 1
_MIN_VALUES = 30


def assess(
    table: Table, split: Split, policy: Policy, names: Sequence[str], watcher: Watcher
) -> dict[str, Any]:
    """Attack the named columns, or all. Alice's stored noise and her ledger are not touched."""
    policy = replace(policy.resolved(split), file=None, noise=None)
    service = Service(policy, table, split)
    names = [table.column(name).name for name in dict.fromkeys(names)] or list(table.columns)
    findings: list[dict[str, Any]] = []
    for name in names:
        watcher.advance("playing a curious Bob", len(findings), len(names))
        findings.append({"name": name} | _finding(service, name))
    by_id = split is Split.VERTICAL and table.ids is not None
    return {
        "version": RISK_VERSION,
        "file": table.sheet.source,
        "split": split.value,
        "rows": table.rows,
        "epsilon": policy.epsilon,
        "columns": findings,
        "ids": {"testable": policy.max_ids} if by_id else None,
    }


def _finding(service: Service, name: str) -> dict[str, Any]:
    table, split, policy = service.whole, service.split, service.policy
    nothing: dict[str, Any] = {
        "recovered": None,
        "guessed": None,
        "exposed": False,
        "help": None,
        "jobs": [],
    }
    if name not in service.table.columns:
        return nothing | {"status": "withheld"}
    if table.columns[name].known.sum() < _MIN_VALUES:
        return nothing | {"status": "too few values to try", "exposed": None}
    bob = (
        VerticalBob(table, split, policy, name, service)
        if split is Split.VERTICAL
        else HorizontalBob(table, split, policy, name)
    )
    jobs: list[dict[str, Any]] = [
        {"job": job} | _outcome(attack) for job, attack in bob.attacks().items()
    ]
    if not (ran := [job for job in jobs if "refused" not in job]):
        return nothing | {"status": "refused", "jobs": jobs}
    best = max(ran, key=lambda job: (job["exposed"], job["recovered"] - job["guessed"]))
    return {
        "recovered": best["recovered"],
        "guessed": best["guessed"],
        "exposed": best["exposed"],
        "help": _help(service, name, ran) if best["exposed"] else None,
        "jobs": jobs,
        "status": best["job"],
    }


def _outcome(attack: Callable[[], Score]) -> dict[str, Any]:
    try:
        score = attack()
    except (PeerError, RefusedError, InputError) as error:  # either way, Bob gets no answer
        return {"refused": str(error)}
    return {
        "recovered": round(score.recovered, 3),
        "guessed": round(score.guessed, 3),
        "people": score.people,
        "exposed": score.recovered - score.guessed > score.margin,
    }


def _help(service: Service, name: str, jobs: list[dict[str, Any]]) -> str:
    if name in service.open:
        return f"--protect {name}"
    return "a smaller --epsilon, or fewer columns"
