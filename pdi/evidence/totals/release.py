"""Alice's side of the private vertical job.

    Bob      Request: his rounded sizes
    Alice    Offer: her rounded sizes and the noise, or a refusal if the budget does not reach
    both     the hidden join, which leaves each with a share of the totals
    Bob      keeps his share, and says so
    Alice    adds noise to her share, stores it with the charge, and sends it

If the job breaks after the charge, Bob names its ticket and gets the stored share again. There is
no second join, so he can have neither that noise on other totals nor other noise on these.
"""

import secrets

import numpy as np

from pdi.arrays import Rows
from pdi.config.policy import Policy
from pdi.errors import RefusedError
from pdi.evidence.interface import Allowance, Line, Release
from pdi.evidence.totals import budget, features, migration, sizes
from pdi.evidence.totals.budget import Answer, account_in
from pdi.evidence.totals.join import HiddenJoin
from pdi.evidence.totals.sizes import Offer, Request
from pdi.privacy import noise, people
from pdi.privacy.encoding import Summaries
from pdi.privacy.store import NoiseStore
from pdi.protocols import wire
from pdi.protocols.terms import Terms
from pdi.tables.table import Table


class TotalsRelease(Release):
    def __init__(self, policy: Policy, store: NoiseStore, table: Table) -> None:
        assert policy.epsilon is not None
        self.policy, self.store, self.table, self._epsilon = policy, store, table, policy.epsilon
        migration.require_unspent(store, table.key)
        # A person has one row in the summaries. Jobs use that row's ID, with all of its rows.
        rows, (subjects, ids) = people.one_row_each(table), features.subjects_of(table)
        self._subjects = subjects[rows]
        self.ids = ids and np.array(ids, object)[self._subjects].tolist()
        offered = {name: own.only(rows) for name, own in table.columns.items()}
        rho, count = noise.rho_for(self._epsilon, policy.chosen_delta), len(rows)
        with account_in(store, policy) as account:
            # The summaries protect a person only as that key knew them. Without one, her exact
            # number of rows is public.
            if account.key not in (None, list(table.key)):
                named = " ".join(f"--id {part}" for part in account.key or ())
                raise store.mismatch(f"with {named or 'no --id'}")
            first, account.key = not account.counts, list(table.key)
            self._capacity = sizes.rounded_up(account.count(count, rho))
            if first:
                account.divide(policy, rho, len(offered))
            self._summaries = account.summarise(offered, policy, late=not first)
        self._people = account.people
        if self.ids is None:  # rows that are paired by position are as many as Bob's
            self._people, self._capacity = count, sizes.rounded_up(count)
        self.warnings = self._doubts()

    def terms(self, allowance: Allowance) -> Terms:
        with account_in(self.store, self.policy) as account:
            left = account.left(allowance)
        return Terms(
            epsilon=self._epsilon,
            delta=self.policy.chosen_delta,
            release=self.policy.release,
            rows=self._people,
            columns=tuple(self._used(allowance)),
            left=min(round(left, 9), 1.0),
        )

    def answer(self, line: Line, allowance: Allowance) -> float:
        channel, spend = line.channel, line.options.spend
        request = wire.receive(channel, Request, "a request")
        with account_in(self.store, self.policy) as account:
            earlier = account.answers.get(request.earlier or "")
        if earlier and earlier.peer == allowance.peer:
            wire.send(channel, earlier.offer)
            channel.send(np.array(earlier.share, np.uint64))
            return 0.0

        offer, vectors = self.offer(request, allowance, spend)
        with account_in(self.store, self.policy) as account:
            account.begin(allowance.peer)
        wire.send(channel, offer)
        share = HiddenJoin(line.start(), offer.join, self.ids, vectors).sums(offer.width, None)
        share += budget.noise_for(offer).view(np.uint64)
        share &= (1 << offer.join.bits) - 1  # the bits above would tell of carries
        with wire.understanding("a receipt"):
            wire.require(wire.receive(channel, str, "a receipt") == offer.ticket)
        with account_in(self.store, self.policy) as account:
            account.charge(allowance, spend)
            account.unfinished[allowance.peer] -= 1
            account.answers[offer.ticket] = Answer(allowance.peer, offer, share.ravel().tolist())
        channel.send(share)
        return spend

    def offer(self, request: Request, allowance: Allowance, spend: float) -> tuple[Offer, Rows]:
        """Return the offer for a new job and her people's features, or refuse. Nothing is spent."""
        if not sizes.MIN_SPEND <= spend <= 1:
            raise RefusedError(f"--spend takes {sizes.MIN_SPEND:g} to 1, not {spend:g}")
        if request.width > sizes.most_factors(spend):
            raise RefusedError("the job asks for more totals than its share of the budget allows")
        with account_in(self.store, self.policy) as account:
            account.check(allowance, spend)
        if not (used := self._used(allowance)):
            raise RefusedError(
                "none of the columns that Alice offers shows through the noise: she has too few "
                f"people for epsilon {self._epsilon:g}"
            )
        rho = spend * account.for_jobs
        length = features.longest(len(used), min(request.people, max(self._people, 1)), rho)
        vectors = features.features_of(self.table, used, length)[self._subjects]
        offer = Offer(
            ticket=secrets.token_hex(16),
            bob_people=request.people,
            alice_people=self._capacity,
            width=request.width,
            features=vectors.shape[1],
            length=length,
            rho=rho,
        )
        return offer, vectors

    def _used(self, allowance: Allowance) -> Summaries:
        names = [name for name in self._summaries if name in allowance.columns]
        return {name: self._summaries[name] for name in names[: features.MAX_COLUMNS]}

    def _doubts(self) -> list[str]:
        doubts, columns = [], self.table.columns
        if drowned := [n for n, own in columns.items() if own.kind and n not in self._summaries]:
            doubts.append(
                f"at epsilon {self._epsilon:g}, what is left of the budget does not show the "
                f"values of {', '.join(map(repr, drowned))} through the noise, so no private job "
                "uses them; a range or labels in the policy file may help"
            )
        if len(self._summaries) > features.MAX_COLUMNS:
            doubts.append(
                f"a private job uses the first {features.MAX_COLUMNS} columns; each adds noise, so "
                "name the few that matter with --allow-column"
            )
        if len(key := self.table.key) > 1:
            person = people.identifying(key)
            doubts.append(
                f"epsilon is for a person as identified by {' and '.join(map(repr, person))}"
                + "; private jobs use a random one of each person's keys" * (len(person) < len(key))
            )
        return doubts
