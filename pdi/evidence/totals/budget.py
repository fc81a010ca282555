"""What Alice's one epsilon pays for, and her account of it in the noise store.

Costs are counted in rho (see `pdi/privacy/noise.py`). A small part pays for counting her people at
each start, and another for a summary of each column. Jobs share the rest. The account holds nothing
about a person.
"""

import contextlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import msgspec
import numpy as np

from pdi.arrays import Rows
from pdi.config.choices import Split
from pdi.config.policy import ColumnFacts, Policy
from pdi.errors import InputError, RefusedError
from pdi.evidence.interface import Allowance
from pdi.evidence.totals.sizes import Offer
from pdi.privacy import columns, marginals, noise
from pdi.privacy.encoding import Summaries
from pdi.privacy.store import Entries, NoiseStore
from pdi.tables.table import Column

ACCOUNT_VERSION = 1
MAX_UNFINISHED = 10
_COUNTS_SHARE = 0.02
_SUMMARY_SHARES = (0.02, 0.2)
"""The least and the most that the summaries take. They aim at this noise, over the people:"""
_SUMMARY_NOISE = 1 / 150
_SURELY = 10
"""Noise falls below minus so many standard deviations with a chance under 2^-72."""
_SLACK = 1e-9
"""Shares of the budget are rounded by less than this, which `for_jobs` leaves room for."""


class Answer(msgspec.Struct):
    """Alice's noised share of a job's totals, which by itself is uniformly random."""

    peer: str
    offer: Offer
    share: list[int]


class Account(msgspec.Struct):
    version: int = ACCOUNT_VERSION
    counts: int = 0
    """How often the people have been counted."""
    people: int = 0
    per_column: float = 0.0
    """The rho of a column's summary."""
    for_jobs: float = 0.0
    """The rho that all jobs share."""
    delta: float = 0.0
    """What is left for finding labels."""
    summaries: dict[str, dict[str, Any] | None] = {}
    """By what is public about the column."""
    spent: dict[str, float] = {}
    """The share of `for_jobs` that each peer has used."""
    late: float = 0.0
    """The share of `for_jobs` that went on columns which were added later."""
    answers: dict[str, Answer] = {}
    """By ticket."""
    unfinished: dict[str, int] = {}
    """How many joins each peer has begun that were not charged."""
    key: list[str] | None = None
    """The columns that told people apart at the first start."""

    def left(self, allowance: Allowance | None = None) -> float:
        left = 1 - self.late - math.fsum(self.spent.values())
        if allowance:
            left = min(left, allowance.share - self.spent.get(allowance.peer, 0))
        return max(left, 0.0)

    def check(self, allowance: Allowance, spend: float) -> None:
        if spend > (left := self.left(allowance)) + _SLACK:
            advice = f"give --spend {math.floor(100 * left + 1e-6) / 100:g}, or " * (left >= 0.01)
            raise RefusedError(
                f"the job would spend {spend:.3g} of Alice's privacy budget, and {left:.3g} is "
                f"left for this peer; {advice}fill from a saved model with --model"
            )

    def begin(self, peer: str) -> None:
        """Count a join before it runs. One that breaks off is free, but cannot be without limit."""
        if self.unfinished.get(peer, 0) >= MAX_UNFINISHED:
            raise RefusedError(
                f"{MAX_UNFINISHED} jobs of this peer have broken off, which is the most that Alice "
                "allows in one release"
            )
        self.unfinished[peer] = self.unfinished.get(peer, 0) + 1

    def charge(self, allowance: Allowance, spend: float) -> None:
        self.check(allowance, spend)
        self.spent[allowance.peer] = self.spent.get(allowance.peer, 0) + spend

    def count(self, people: int, rho: float) -> int:
        """Count the people anew, as some may have come or gone, and return a number that is surely
        no smaller. The costs of any number of counts add up to less than their share of `rho`."""
        self.counts += 1
        cost = _COUNTS_SHARE * rho * (self.counts**-0.25 - (self.counts + 1) ** -0.25)
        noisy = int(noise.Budget(cost).histogram(np.zeros(people, np.int64), 1, cost)[0])
        if self.counts == 1 or abs(noisy - self.people) > 4 * noise.deviation(cost):
            self.people = max(noisy, 0)
        return max(noisy + math.ceil(_SURELY * noise.deviation(cost)), people)

    def divide(self, policy: Policy, rho: float, column_count: int) -> None:
        """Divide the budget, at the start of a release."""
        wanted = column_count * marginals.HISTOGRAMS / 2 / (_SUMMARY_NOISE * self.people or 1) ** 2
        share = float(np.clip(wanted / rho, *_SUMMARY_SHARES))
        self.per_column = share * rho / max(column_count, 1)
        self.for_jobs = (1 - _COUNTS_SHARE - share) * rho * (1 - 1000 * _SLACK)
        self.delta = policy.chosen_delta * noise.LABELS_SHARE_OF_DELTA

    def summarise(self, offered: Mapping[str, Column], policy: Policy, *, late: bool) -> Summaries:
        """Return each column's summary, and release those that are new. If they come `late`, the
        jobs' budget pays for them while it can. A column that the noise drowns has none."""
        facts = {n: columns.normalised(own, policy.facts_about(n)) for n, own in offered.items()}
        keys = {name: _public(own, facts[name]) for name, own in offered.items()}
        new = [name for name, key in keys.items() if key not in self.summaries]
        if late:
            new = new[: int(self.left() * self.for_jobs / self.per_column)]
            self.late += len(new) * self.per_column / self.for_jobs
        self.delta /= 2 if new else 1
        for name in new:
            budget = noise.Budget(self.per_column, self.delta / len(new))
            most = 0.999 * budget.rho, 0.999 * budget.delta
            summary = marginals.summarise(offered[name], facts[name], self.people, budget, *most)
            self.summaries[keys[name]] = asdict(summary) if summary else None
        found = {n: marginals.summary_from(self.summaries.get(key)) for n, key in keys.items()}
        return {name: summary for name, summary in found.items() if summary}


@contextlib.contextmanager
def account_in(store: NoiseStore, policy: Policy) -> Iterator[Account]:
    """Yield the account, which is locked meanwhile. Changes are on the disk when the block ends."""
    with store.editing() as entries:
        store.begin(entries, Split.VERTICAL, policy)
        if entries.get("totals", {}).get("version", ACCOUNT_VERSION) != ACCOUNT_VERSION:
            raise InputError(f"{store.path} was written by a later version of pdi")
        yield (account := msgspec.convert(entries.get("totals", {}), Account))
        entries["totals"] = msgspec.to_builtins(account)


def account_of(entries: Entries) -> Account:
    """Return the account in a release's entries, only to be read."""
    return msgspec.convert(entries.get("totals", {}), Account)


def noise_for(offer: Offer) -> Rows:
    """Return fresh noise for a job's totals."""
    parts = [
        noise.Budget(rho).noise(rows * offer.features, sensitivity)
        for rows, sensitivity, rho in offer.parts
    ]
    return np.concatenate(parts).reshape(offer.totals)


def _public(column: Column, facts: ColumnFacts) -> str:
    return json.dumps([column.name, columns.type_of(column), facts.labels, facts.range])
