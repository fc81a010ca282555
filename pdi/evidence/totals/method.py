"""Bob's side of the private vertical job. `release.py` shows the conversation."""

import hashlib
import json
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from pdi.arrays import Words
from pdi.errors import InputError
from pdi.evidence.imputer import Imputer
from pdi.evidence.interface import Forecast, Line, Method, Receipts
from pdi.evidence.totals import estimation, features, sizes
from pdi.evidence.totals.evidence import NOISY, Evidence
from pdi.evidence.totals.factors import Factors
from pdi.evidence.totals.join import HiddenJoin
from pdi.evidence.totals.shifting import ShiftedImputer
from pdi.evidence.totals.sizes import Offer, Request
from pdi.privacy import noise
from pdi.privacy.fingerprint import fingerprint
from pdi.protocols import wire
from pdi.protocols.terms import Terms
from pdi.tables.notes import listed
from pdi.tables.table import Table

_FEATURES_PER_COLUMN = 1.5
_SHARE_FOR_JOBS = 0.85
"""The forecast's guesses of what Alice's features and summaries take."""


class _Receipt(msgspec.Struct):
    """Bob's share of a job's totals, which by itself is uniformly random."""

    offer: Offer
    columns: tuple[str, ...]
    """Alice's, at the time."""
    share: list[int]
    version: int = 1


class Totals(Method[Evidence]):
    evidence = Evidence

    def forecast(
        self, table: Table, targets: Sequence[str], terms: Terms, spend: float
    ) -> Forecast:
        request, count = request_for(table, spend), max(len(terms.columns), 1)
        rho = spend * _SHARE_FOR_JOBS * noise.rho_for(terms.epsilon, terms.delta)
        offer = Offer(
            ticket="",
            bob_people=request.people,
            alice_people=sizes.rounded_up(terms.rows),
            width=request.width,
            features=min(1 + round(_FEATURES_PER_COLUMN * count), sizes.MAX_FEATURES),
            length=features.longest(count, min(request.people, max(terms.rows, 1)), rho),
            rho=rho,
        )
        warnings = list(_doubts(Factors(table, targets, request.width), offer, terms))
        if terms.left is not None and spend > terms.left:
            warnings.append(
                f"Alice would refuse: the job spends {spend:.3g} of her budget, and "
                f"{terms.left:.3g} is left for you"
            )
        return Forecast(offer.join.expected_bytes(offer.width, table.ids is not None), warnings)

    def ask(
        self, line: Line, table: Table, targets: Sequence[str], terms: Terms, receipts: Receipts
    ) -> Evidence:
        if table.ids is None and terms.rows != table.rows:
            raise InputError(
                f"{table.sheet.source} has {table.rows:,} rows and the other file {terms.rows:,}, "
                "so they cannot be matched by row order; name the ID column with --id"
            )
        channel, request = line.channel, request_for(table, line.options.spend)
        factors = Factors(table, targets, request.width)
        asked = fingerprint(table.columns.values()), table.ids, list(factors.questions)
        how = request.width, line.options.spend, line.options.loose_ids
        question = hashlib.sha256(json.dumps([asked, how]).encode()).hexdigest()
        receipt = msgspec.convert(receipts.entries.get(f"totals {question}"), _Receipt | None)
        earlier = receipt.offer.ticket if receipt else None
        wire.send(channel, msgspec.structs.replace(request, earlier=earlier))
        offer = wire.receive(channel, Offer, "an offer")
        if not receipt or receipt.offer != offer:
            with wire.understanding("an offer"):
                wire.require((offer.bob_people, offer.width) == (request.people, request.width))
            join = HiddenJoin(line.start(), offer.join, factors.ids, None)
            share = join.sums(offer.width, factors.values).ravel().tolist()
            receipt = _Receipt(offer, terms.columns, share)
            receipts.entries[f"totals {question}"] = msgspec.to_builtins(receipt)
            receipts.save()
            wire.send(channel, offer.ticket)
        shares: Words = np.array(receipt.share, np.uint64).reshape(offer.totals)
        spare = 64 - offer.join.bits
        totals = ((shares + channel.receive(offer.totals)) << spare).view(np.int64) >> spare
        return estimation.evidence_from(factors, offer, totals, receipt.columns)

    def imputer(self, own: Imputer, evidence: Sequence[Evidence]) -> Imputer:
        return ShiftedImputer(own, evidence)

    def disclosures(self, terms: Terms) -> Iterator[tuple[str, str]]:
        yield "alice", "Bob's numbers of rows and columns, both rounded up"
        yield "bob", "Alice's column names, and her number of people (with noise, under --id)"
        yield "bob", "noised totals over the people whom both have, but not who they are"


def request_for(table: Table, spend: float) -> Request:
    if not sizes.MIN_SPEND <= spend <= 1:
        raise InputError(f"--spend takes {sizes.MIN_SPEND:g} to 1, not {spend:g}")
    return Request(sizes.rounded_up(table.rows), sizes.width_for(len(table.sheet.names), spend))


def _doubts(factors: Factors, offer: Offer, terms: Terms) -> Iterator[str]:
    """Nobody knows yet how many people are shared, so warn unless 70% of the most would do."""
    people, needed = len(factors.values), {}
    most = min(terms.rows, people)
    for name, found in estimation.difference_noises(factors, offer).items():
        if (enough := people * found / NOISY) > 0.7 * most:
            needed[repr(name)] = float(f"{enough:.2g}")
    if needed:
        yield (
            f"the noise will swamp Alice's help with {listed(list(needed))} unless she has at "
            f"least {min(needed.values()):,.0f} of your people, and she has at most {most:,}; a "
            "larger --spend or fewer columns to fill would lower that"
        )
    if factors.crowded:
        yield (
            f"the job has no room for {listed([*map(repr, factors.crowded)])}; name fewer columns "
            "with --column, or raise --spend"
        )
    if not factors.questions:
        yield "no column has gaps that totals could help with, so the job would spend for nothing"
