"""The `posterior` rule on a horizontally split table.

Bob names the columns. Alice says how she codes each (`basis`), and sends her model of each column
to fill (`description`). A private set intersection tells him which of her labels are his, and he
adapts her models to his site (`borrowing`). Nothing of Bob's rows leaves him, and the cost does not
grow with the gaps or the draws.
"""

from collections.abc import Sequence

import msgspec
import numpy as np

from pdi.arrays import Blocks
from pdi.config.choices import Strategy
from pdi.config.plan import Plan
from pdi.crypto.primitives import prg
from pdi.crypto.primitives.hashing import hash_texts
from pdi.crypto.psi import psi
from pdi.models.features import predictors
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.protocols import wire
from pdi.protocols.answers import Answers, padded
from pdi.protocols.columns import SharedColumns
from pdi.protocols.handshake import Agreement
from pdi.rules.interface import ALICE, BOB, Facts
from pdi.rules.posterior.common import Posterior
from pdi.rules.posterior.entry import PosteriorRule
from pdi.rules.posterior.horizontal import basis, sides
from pdi.rules.posterior.horizontal.description import Offer
from pdi.rules.posterior.sampler import Sampler
from pdi.rules.posterior.variables import MAX_INDICATORS
from pdi.tables.table import Kind, Table

MIN_CELLS_PER_MODEL = 50
_BYTES_PER_MODEL = 1500
_BYTES_PER_SLOPE = 40
_BYTES_PER_LABEL = 40


def _some_of(told: object, names: Sequence[str]) -> list[str]:
    chosen = wire.texts(told, len(names))
    wire.require(set(chosen) <= set(names))
    return list(dict.fromkeys(chosen))


class Horizontal(Posterior[SharedColumns]):
    def search(self, targets: Sequence[Target], answers: Answers) -> None:
        table, held = self.shared.table, self.party.agreed.held
        others = [column for column in predictors(table) if column.name in held]
        for target in targets:
            rule = PosteriorRule(Strategy.SAMPLE, sides.chosen_predictors(target.column, others))
            answers.found({target.column.name: rule}, len(targets))

    def help_search(self) -> None:
        """Bob chooses the predictors by himself."""

    def sampler(self, plan: Plan, targets: Sequence[Target], relay: Relay) -> Sampler:
        party, channel, table = self.party, self.party.channel, self.shared.table
        counts = [len(target.column.gaps) for target in targets]
        if party.options.hide_query:
            counts = [padded(max(counts)) for _ in counts]
        gaps = {target.column.name: count for target, count in zip(targets, counts, strict=True)}
        planned = self.planned(plan, gaps)
        names = sides.with_values(table, planned, hide_query=party.options.hide_query)
        named = map(table.column, dict.fromkeys([*names, *gaps]))
        categorical = [column.name for column in named if column.labels and column.categorical]
        channel.send_json({"gaps": gaps, "names": names, "categorical": categorical})
        with wire.understanding("a list of models"):
            hers = msgspec.convert(channel.receive_json(), Offer)
            hers.kinds = {name: self.shared.kinds[name] or Kind.NUMBER for name in gaps}
            wire.require(hers.codings.keys() <= {*names} and hers.descriptions.keys() <= {*gaps})
            wire.require(hers.label_lists().keys() == hers.codings.keys() & {*categorical})
            hers.check()
        self._match_labels(hers)
        relay.offers.append(msgspec.to_builtins(hers))
        offers = msgspec.convert(relay.offers, list[Offer])
        filled = dict.fromkeys([*gaps, *(name for own in offers for name in own.descriptions)])
        sampler = sides.Borrower(table, filled, offers)
        self.warnings = sampler.warnings
        return sampler

    def help_fill(self, plan: Plan) -> None:
        party, channel, agreed = self.party, self.party.channel, self.party.agreed
        with wire.understanding("a list of columns"):
            told = channel.receive_json()
            gaps = {
                name: wire.whole(count, 0, padded(agreed.bob_rows))
                for name, count in told["gaps"].items()
            }
            wire.require(gaps.keys() <= set(agreed.targets))
            planned = self.planned(plan, gaps)
            usable = {*planned, *(name for names in planned.values() for name in names)}
            names = _some_of(told["names"], [name for name in agreed.names if name in usable])
            categorical = _some_of(told["categorical"], agreed.names)
        # A model answers for any number of gaps, so it has a price however few Bob claims.
        party.hook.charge(sum(max(count, MIN_CELLS_PER_MODEL) for count in gaps.values()))
        minimum = party.options.min_neighbours
        hers = sides.offer(self.shared.table, planned, names, categorical, minimum)
        lists = hers.label_lists()
        for name, keys in lists.items():
            hers.rename(name, [None] * len(keys))
        channel.send_json(msgspec.to_builtins(hers))
        if lists:
            items = self._items([[label or "" for label in own] for own in lists.values()])
            his = basis.MAX_BOB_LABELS * len(lists)
            channel.send(psi.psi_sender(party.session, items, receiver_items=his).astype(np.uint32))

    def _match_labels(self, hers: Offer) -> None:
        """Put Bob's labels in their places in Alice's lists."""
        if not (counts := {name: len(own) for name, own in hers.label_lists().items()}):
            return
        lists = [sides.labels_of(self.shared.table.columns[name]) for name in counts]
        labels, total = [label for own in lists for label in own], sum(counts.values())
        items = prg.random_blocks(basis.MAX_BOB_LABELS * len(lists))
        items[: len(labels)] = self._items(lists)
        found = psi.psi_receiver(self.party.session, items, sender_items=total)
        published = self.party.channel.receive((total,), np.uint32)
        at = {
            int(published[p]): label
            for p, label in zip(found, labels, strict=False)
            if p != psi.ABSENT
        }
        places = iter(range(total))
        for name, count in counts.items():
            hers.rename(name, [at.get(next(places)) for _ in range(count)])

    def _items(self, lists: Sequence[Sequence[str]]) -> Blocks:
        texts = [f"{number} {label}" for number, own in enumerate(lists) for label in own]
        return hash_texts(self.party.session.keys.fresh("labels"), texts)

    @classmethod
    def disclosures(cls, agreed: Agreement) -> Facts:
        if not agreed.options.draws:
            return
        column = "named column" if agreed.options.hide_query else "column to fill"
        few = "no" if agreed.options.hide_query else "next to no"
        yield ALICE, "which named columns are categories at Bob"
        if not agreed.options.hide_query:
            yield ALICE, "which columns to fill have more gaps than values, and under 20 values"
        yield (
            BOB,
            "for each named column, a round centre, spread and lowest decile of Alice's, or how "
            f"many common labels she has (up to {basis.MAX_LABELS}) and his own among them",
        )
        yield (
            BOB,
            f"for each {column}, Alice's regression model of it on its predictors, which shows a "
            "histogram on a round grid or the shares of her common labels, and its number of rows "
            "to one digit",
        )
        yield (
            BOB,
            f"for a category in which he has {few} values, up to {MAX_INDICATORS} common labels",
        )

    @classmethod
    def expected_bytes(cls, agreed: Agreement, table: Table, targets: Sequence[Target]) -> float:
        categories = sum(table.columns[name].categorical for name in agreed.names)
        models = len(targets) * (_BYTES_PER_MODEL + _BYTES_PER_SLOPE * len(agreed.names))
        return models + _BYTES_PER_LABEL * basis.MAX_BOB_LABELS * categories
