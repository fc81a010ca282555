"""The `posterior` rule on a horizontally split table.

Bob names the columns. Alice says how she codes each (`basis`), and a private set intersection tells
him which of her labels are his. He says which columns are comparable. She then sends her model of
each column to fill (`description`), which he adapts to his site (`transfer`). Nothing of Bob's rows
leaves him, and the cost does not grow with the gaps or the draws.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pdi.arrays import Blocks
from pdi.config.choices import Strategy
from pdi.config.plan import Plan
from pdi.crypto.primitives import prg
from pdi.crypto.primitives.hashing import hash_texts
from pdi.crypto.psi import psi
from pdi.models.features import predictors
from pdi.models.targets import Target
from pdi.protocols import wire
from pdi.protocols.answers import Answers, padded
from pdi.protocols.columns import SharedColumns
from pdi.protocols.handshake import Agreement
from pdi.rules.interface import ALICE, BOB, Facts
from pdi.rules.posterior.common import Posterior
from pdi.rules.posterior.entry import PosteriorRule
from pdi.rules.posterior.horizontal import basis, messages
from pdi.rules.posterior.horizontal.basis import Coding, Scale
from pdi.rules.posterior.horizontal.sides import (
    AliceSide,
    BobSide,
    Request,
    chosen_predictors,
)
from pdi.rules.posterior.sampler import Drawn
from pdi.rules.posterior.variables import MAX_INDICATORS
from pdi.tables.table import Table

MIN_CELLS_PER_MODEL = 50
_BYTES_PER_MODEL = 1500
_BYTES_PER_SLOPE = 40
_BYTES_PER_LABEL = 40


class Horizontal(Posterior[SharedColumns]):
    def search(self, targets: Sequence[Target], answers: Answers) -> None:
        table, held = self.shared.table, self.party.agreed.held
        others = [column for column in predictors(table) if column.name in held]
        for target in targets:
            rule = PosteriorRule(Strategy.SAMPLE, chosen_predictors(target.column, others))
            answers.found({target.column.name: rule}, len(targets))

    def help_search(self) -> None:
        """Bob chooses the predictors by himself."""

    def draws(self, plan: Plan, targets: Sequence[Target]) -> Iterator[Drawn]:
        party, channel = self.party, self.party.channel
        counts = [len(target.column.gaps) for target in targets]
        if party.options.hide_query:
            counts = [padded(max(counts)) for _ in counts]
        gaps = {target.column.name: count for target, count in zip(targets, counts, strict=True)}
        side = BobSide(
            self.shared.table, self.planned(plan, gaps), hide_query=party.options.hide_query
        )
        self.warnings = side.warnings
        channel.send_json({"gaps": gaps, "names": side.names, "categorical": side.categorical})
        with wire.understanding("a description of her columns"):
            codings = {
                wire.one_of(name, side.names): messages.coding(
                    told, categorical=name in side.categorical
                )
                for name, told in channel.receive_json().items()
            }
        request = side.request(codings := self._match_labels(codings, side))
        channel.send_json({"comparable": request.comparable, "absent": request.absent})
        sampler = side.sampler()
        codings = {name: codings[name] for name in request.comparable}
        with wire.understanding("a list of models"):
            hers = messages.descriptions(
                channel.receive_json(), request, codings, self.shared.kinds
            )
        worth = party.agreed.informative_rows
        return side.draws(sampler, codings, hers, self.shared.kinds, worth, self.random())

    def help_draws(self, plan: Plan) -> None:
        party, channel, agreed = self.party, self.party.channel, self.party.agreed
        with wire.understanding("a list of columns"):
            told = channel.receive_json()
            gaps = {
                wire.one_of(name, agreed.targets): wire.whole(count, 0, padded(agreed.bob_rows))
                for name, count in told["gaps"].items()
            }
            planned = self.planned(plan, gaps)
            usable = {*planned, *(name for names in planned.values() for name in names)}
            names = messages.some_of(
                told["names"], [name for name in agreed.names if name in usable]
            )
            categorical = messages.some_of(told["categorical"], agreed.names)
        # A model answers for any number of gaps, so it has a price however few Bob claims.
        party.hook.charge(sum(max(count, MIN_CELLS_PER_MODEL) for count in gaps.values()))
        side = AliceSide(self.shared.table, categorical, party.options.min_neighbours)
        codings = side.codings(names)
        channel.send_json({name: messages.of_coding(own) for name, own in codings.items()})
        self._offer_labels(codings)
        with wire.understanding("a list of columns"):
            told = channel.receive_json()
            missing = messages.some_of(told["absent"], [name for name in gaps if name not in names])
            request = Request(planned, messages.some_of(told["comparable"], list(codings)), missing)
        descriptions = side.descriptions(codings, request)
        channel.send_json({n: messages.of_description(own) for n, own in descriptions.items()})

    def _offer_labels(self, codings: Mapping[str, Coding]) -> None:
        lists = [coding for coding in codings.values() if not isinstance(coding, Scale)]
        if lists:
            items = self._items([[label or "" for label in own] for own in lists])
            his = basis.MAX_BOB_LABELS * len(lists)
            published = psi.psi_sender(self.party.session, items, receiver_items=his)
            self.party.channel.send(published.astype(np.uint32))

    def _match_labels(self, codings: Mapping[str, Coding], side: BobSide) -> dict[str, Coding]:
        """Put Bob's labels in their places in Alice's lists."""
        counts = {name: len(own) for name, own in codings.items() if not isinstance(own, Scale)}
        if not counts:
            return dict(codings)
        lists, total = [side.labels(name) for name in counts], sum(counts.values())
        items = prg.random_blocks(basis.MAX_BOB_LABELS * len(lists))
        labels = [label for own in lists for label in own]
        items[: len(labels)] = self._items(lists)
        found = psi.psi_receiver(self.party.session, items, sender_items=total)
        published = self.party.channel.receive((total,), np.uint32)
        at = {
            int(published[p]): label
            for p, label in zip(found, labels, strict=False)
            if p != psi.ABSENT
        }
        places = iter(range(total))
        matched = {name: [at.get(next(places)) for _ in range(n)] for name, n in counts.items()}
        return {**codings, **matched}

    def _items(self, lists: Sequence[Sequence[str]]) -> Blocks:
        texts = [f"{number} {label}" for number, own in enumerate(lists) for label in own]
        return hash_texts(self.party.session.keys.fresh("labels"), texts)

    @classmethod
    def disclosures(cls, agreed: Agreement) -> Facts:
        if not agreed.options.draws:
            return
        column = "named column" if agreed.options.hide_query else "column to fill"
        few = "no" if agreed.options.hide_query else "next to no"
        yield (
            ALICE,
            "which named columns are categories at Bob, and which differ in scale or labels",
        )
        if not agreed.options.hide_query:
            yield ALICE, "which columns to fill have more gaps than values, and under 20 values"
        yield (
            BOB,
            "for each named column, a round centre and spread of Alice's, or how many common "
            f"labels she has (up to {basis.MAX_LABELS}) and where his own rank among them",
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
