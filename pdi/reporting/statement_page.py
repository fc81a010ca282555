"""The page that Alice's data protection officer signs. It holds no value and no count of rows."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from pdi import __version__
from pdi.config.choices import Split
from pdi.config.policy import PeerLimits, Policy
from pdi.errors import InputError, in_words
from pdi.evidence.totals import budget
from pdi.policy.service import Service
from pdi.policy.terms import best_guess
from pdi.privacy.ledger import Ledger
from pdi.remote import server
from pdi.remote.history import History
from pdi.reporting.markup import Markup, tag
from pdi.reporting.page import page, section, tabulated
from pdi.tables.table import Table

_PURPOSE = {
    Split.VERTICAL: "other facts about some of the same people",
    Split.HORIZONTAL: "the same facts about other people",
}
_PRIVATE = {
    Split.VERTICAL: "In a private job, a peer receives totals over the people whom we both hold, "
    "with random noise added. It does not learn who those people are. We learn the rough size of "
    "its table. Each job uses up a share of one fixed budget.",
    Split.HORIZONTAL: "In a private job, a peer receives a statistical model of our table, with "
    "random noise added. Every job gets the same model. We learn nothing of the peer's table.",
}
_EXACT = {
    Split.VERTICAL: "In an exact job, a peer receives an estimate for each of its gaps, made from "
    "that person's record with us. It can thereby infer single people's values. We both learn "
    "which people we have in common.",
    Split.HORIZONTAL: "In an exact job, a peer receives an estimate for each of its gaps, made "
    "from our records of similar people. It can thereby infer single people's values, and whole "
    "records. We learn its columns, their common labels and its numbers of gaps.",
}


def page_for(
    table: Table,
    split: Split,
    policy: Policy,
    audit_log: Path | None,
    ledger: Path | None,
    *,
    sized: bool,
) -> str:
    """`sized` says that the table is cut or sampled, which tells a peer its rough size."""
    for path in (audit_log, ledger):
        if path and not path.exists():  # a slip would make the page say that nothing was served
            raise InputError(f"there is no {path}; leave it out until the server has run")
    audit_log, ledger = server.records_at(audit_log, ledger)
    opened = Ledger(ledger) if ledger.exists() else None
    service = Service(policy, table, split, server.noise_file(table, ledger), opened, lazy=True)
    past = History(service, audit_log)
    source = Path(service.whole.sheet.source).name
    header = tag(
        "header",
        tag("h1", f"What leaves {source}"),
        tag(
            "p",
            f"Other organisations, called peers, hold {_PURPOSE[service.split]}. We help them to "
            "estimate values that are missing from their own tables. Each request is called a "
            "job, and in none is our table sent. "
            f"This page was made on {datetime.now(UTC):%Y-%m-%d} by pdi {__version__}, from the "
            "limits and records that our server uses.",
        ),
    )
    lines = (tag("span", word) for word in ("Name", "Date", "Signature"))
    parts = [
        header,
        section("Who receives what", "", _receiving(service)),
        section("What one person can lose", "", (tag("p", own) for own in _loss(service, past))),
        section("What is assumed", "", tag("ul", (tag("li", a) for a in _assumed(service, sized)))),
        section("Use so far", "", _use(service, past)),
        tag("footer.signatures", lines),
    ]
    return page(f"What leaves {source}", parts, main="main.letter")


def _receiving(service: Service) -> Iterator[Markup]:
    policy, vertical, rows = service.policy, service.split is Split.VERTICAL, []
    for name, limits in (policy.peers or {"Each trusted peer": PeerLimits()}).items():
        columns = service.columns_for(limits)
        exact = [own for own in columns if own in service.open]
        cells = [name, "not allowed" if policy.plan else in_words(columns) or "none"]
        cells.append((in_words(exact) or "none") if service.is_exact(limits) else "not allowed")
        rows.append([tag("td", own) for own in cells + [f"up to {limits.share:.0%}"] * vertical])
    titles = ["Peer", "Columns in private jobs", "Columns in exact jobs"]
    yield tabulated(titles + ["Share of the budget"] * vertical, rows)
    unused = [name for name in service.whole.columns if name not in service.table.columns]
    if unused:
        yield tag("p", f"No job uses {in_words(unused)}.")
    yield tag("p", _PRIVATE[service.split])
    if service.answers_exactly:
        cap, ids = (
            "any number of" if n is None else f"{n:,}" for n in (policy.max_cells, policy.max_ids)
        )
        most = f"{cap} estimates" + f", and look up {ids} people" * (
            vertical and bool(service.whole.key)
        )
        copies = " An estimate may be a copy of one person's value." * (not policy.refuse_radius)
        plain = " A peer may see which records are alike." * policy.allow_plain
        yield tag("p", f"{_EXACT[service.split]}{copies}{plain} In all, each peer may have {most}.")


def _loss(service: Service, past: History) -> Iterator[str | Markup]:
    policy = service.policy
    assert policy.epsilon
    if service.answers_exactly:
        exposed = [*service.open, "whether a person is in our table"]
        yield tag(
            "b",
            f"Because exact jobs are allowed, there is no guarantee for {in_words(exposed)}, nor "
            "for what those reveal about other columns.",
        )
    if any(job.kind == "exact" and (job.cells or job.ids) for job in past.jobs):
        yield tag("b", "Exact jobs have been answered. No guarantee covers what they gave.")
    releases = {n: (e["terms"]["epsilon"], e["terms"]["delta"]) for n, e in past.releases.items()}
    releases[policy.release] = policy.epsilon, policy.chosen_delta
    for number, entries in past.releases.items():
        if "migrated" in entries or "records" in entries:
            yield tag(
                "b",
                f"Release {number} gave out each person's values with noise, at epsilon "
                f"{releases.pop(number)[0]:g} for each value. That adds to what follows.",
            )
    if lost := [str(n) for n in range(1, policy.release) if n not in past.releases]:
        yield tag(
            "b", f"Release {in_words(lost)} is not in our records. Its loss adds to what follows."
        )
    if not (terms := list(releases.values())):
        yield f"Release {policy.release} is spent, so private jobs need a further one."
        return
    epsilon, delta = np.sum(terms, axis=0)
    summed = f" That is the sum of {len(releases)} releases, each with a budget of its own."
    yield (
        f"Private jobs have differential privacy, with epsilon {epsilon:g} and delta "
        f"{np.format_float_positional(delta, 15)} for each person, over all columns, jobs and "
        f"peers together.{summed * (len(releases) > 1)} Suppose that the peers pool all that those "
        "jobs can ever give them, know every other record of ours, and face a question about one "
        "person on which a coin would be right 50 times in 100. On whether that person is in our "
        f"table, they can be right at most {best_guess(terms)} times in 100. On which of two "
        f"values the person has, they can be right at most {best_guess(terms, 2)} times. What is "
        "true of people in general, such as that a disease grows more common with age, is not "
        "hidden."
    )


def _assumed(service: Service, sized: bool) -> Iterator[str]:
    key, vertical = service.whole.key, service.split is Split.VERTICAL
    if vertical or service.open:
        yield "Peers run pdi unchanged, with any table and options. A contract should say so."
    if key:
        yield f"Each person has one ID ({in_words(key)}). Someone with several can lose more."
    else:
        yield "Each person has one row. Someone with several can lose more."
    if vertical and not key:
        yield "Rows are paired by their order, so the peers already know who is in our table."
    facts = any(own.labels or own.range for own in service.policy.facts.values())
    public = ["the columns' names", "their types", *["the labels and ranges in our policy"] * facts]
    public += ["the size of our table within a factor of two"] * sized
    yield f"These need not be kept from the peers: {in_words([*public, 'how long a job takes'])}."
    yield (
        "Our server and its records are kept safe. What a peer has received cannot be taken back, "
        "even if a person later withdraws consent."
    )


def _use(service: Service, past: History) -> Iterator[Markup]:
    entries, vertical = past.releases.get(service.policy.release), service.split is Split.VERTICAL
    if vertical and entries and "totals" in entries:
        left = budget.account_of(entries).left()
        spent = [f"{name} {share:.0%}" for name, share in past.shares.items()]
        by = f" ({', '.join(spent)})" if spent else ""
        yield tag(
            "p",
            f"Of the budget for jobs in release {service.policy.release}, {1 - left:.0%} is "
            f"spent{by} and {left:.0%} is left. Once it is spent, private jobs are refused.",
        )
    elif entries and not vertical:
        yield tag("p", "The model has been made. Handing it out again adds no loss.")
    if service.answers_exactly and (counted := past.cells + past.ids):
        used = [f"{n} has had {_amounts(past.cells[n], past.ids[n])}" for n in counted]
        yield tag("p", f"Against the limits on exact jobs, {'; '.join(used)}.")
    rows = []
    for job in past.jobs:
        given = f"{job.share:.0%} of the budget" if job.share else _amounts(job.cells, job.ids)
        cells = job.time[:16].replace("T", " "), job.peer, job.kind or "", job.outcome, given
        rows.append([tag("td", own) for own in cells])
    titles = ["Time (UTC)", "Peer", "Job", "Outcome", "Charged"]
    yield tabulated(titles, rows) if rows else tag("p", "The audit log has no job on this table.")


def _amounts(cells: int, ids: int) -> str:
    counts = [f"{n:,} {unit}" for n, unit in ((cells, "estimates"), (ids, "look-ups")) if n]
    return " and ".join(counts) or "nothing"
