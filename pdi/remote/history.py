"""What Alice's server has done so far, read from its noise file, ledger and audit log."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdi.errors import trying_to
from pdi.evidence.totals import budget
from pdi.policy.service import Service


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


class History:
    def __init__(self, service: Service, audit_log: Path) -> None:
        self.releases, self.jobs = service.releases(), _jobs(service, audit_log)
        self.cells, self.ids = Counter[str](), Counter[str]()
        """By the peer's name. They count the exact jobs on every table that shares the ledger."""
        self.shares = Counter[str]()
        """By the peer's name, how much of the present release's budget it has spent."""
        names = {}
        for unit, totals in (("IDs", self.ids), ("cells", self.cells)):
            for key_hash, name, count in service.ledger.counts(unit) if service.ledger else ():
                totals[name] += count
                names[key_hash] = name
        account = budget.account_of(self.releases.get(service.policy.release, {}))
        for key_hash, share in account.spent.items():
            self.shares.update({names.get(key_hash, key_hash[:12]): share})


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
    with trying_to(f"read the audit log {path}", ValueError):
        lines = path.read_bytes().splitlines() if path.exists() else []
        records = [json.loads(line) for line in lines if line.endswith(b"}")]
        if (lines and not records) or not all("event" in record for record in records):
            raise ValueError("it is not an audit log")
    return records
