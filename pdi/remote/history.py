"""What Alice's server has done so far, read from its noise file, ledger and audit log."""

import json
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pdi.errors import InputError, reason
from pdi.evidence.totals import budget
from pdi.policy.service import Service
from pdi.privacy.store import Entries
from pdi.remote.ledger import Ledger


@dataclass
class PastJob:
    time: str
    peer: str
    kind: str | None = None
    """private, exact or dry run; None if the peer asked for no job."""
    outcome: str = "unfinished"
    share: float = 0.0
    cells: int = 0
    ids: int = 0


@dataclass
class History:
    releases: dict[int, Entries]
    jobs: list[PastJob]
    shares: Counter[str] = field(default_factory=Counter)
    """By the peer's name, how much of the present release's budget it has spent."""
    cells: Counter[str] = field(default_factory=Counter)
    ids: Counter[str] = field(default_factory=Counter)
    """These two count the exact jobs on every table that shares the ledger."""


def history(service: Service, ledger: Ledger | None, audit_log: Path) -> History:
    past = History(service.releases(), _jobs(service, audit_log))
    names = ledger.counts("cells") if ledger else {}
    account = budget.account_of(past.releases.get(service.policy.release, {}))
    for key_hash, share in account.spent.items():
        past.shares.update({names[key_hash][0] if key_hash in names else key_hash[:12]: share})
    for unit, totals in (("cells", past.cells), ("IDs", past.ids)):
        for name, count in ledger.counts(unit).values() if ledger else ():
            totals[name] += count
    return past


def _jobs(service: Service, path: Path) -> list[PastJob]:
    """Servers of several tables may share a log. A job that names no noise file, or no kind, takes
    them from the server that started last."""
    assert service.noise_file
    jobs, noise, started = dict[str, PastJob](), str(service.noise_file.resolve()), dict[str, Any]()
    for line in _lines(path):
        event, job = line["event"], jobs.get(line.get("job", ""))
        if event == "started":
            started = line
        elif event == "connected":
            alike = Path(started.get("file", "")).name == Path(service.whole.sheet.source).name
            if line["noise"] == noise if "noise" in line else alike:
                jobs[line["job"]] = PastJob(line["time"], line["peer"])
        elif job and event == "request":
            noised = started.get("epsilon") and not started.get("unprotected")
            kind = line.get("kind", "private" if noised else "exact")
            job.kind = "dry run" if line.get("dry_run") else kind
        elif job and event in ("finished", "refused", "failed"):
            job.outcome = event
        elif job:
            job.share += line.get("share", 0)
            job.cells += line.get("cells", 0)
            job.ids += line.get("ids", 0)
    return [job for job in jobs.values() if job.kind or job.outcome == "refused"]


def _lines(path: Path) -> list[dict[str, Any]]:
    """A line that a full disk cut short is left out. Its step did not happen."""
    try:
        lines = path.read_bytes().splitlines() if path.exists() else []
        records = [json.loads(line) for line in lines if line.endswith(b"}")]
        if (lines and not records) or not all("event" in record for record in records):
            raise ValueError("it is not an audit log")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the audit log {path}: {reason(error)}") from error
    return records
