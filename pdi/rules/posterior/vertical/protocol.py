"""The `posterior` rule on a vertically split table. `indexes` has the arithmetic.

Two steps of `pdi.protocols.regression` open to Bob the sums of products of his terms with Alice's
features, and then one index per gap. Neither is repeated for further draws.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from pdi.config.plan import Plan
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.protocols import regression, wire
from pdi.protocols.handshake import Agreement
from pdi.protocols.records import SharedRecords
from pdi.rules.interface import ALICE, BOB, Facts, OnCandidates
from pdi.rules.posterior.common import Posterior
from pdi.rules.posterior.entry import PosteriorRule
from pdi.rules.posterior.sampler import Sampler
from pdi.rules.posterior.vertical import indexes
from pdi.rules.posterior.vertical.sides import ROUNDING, BobSide, groups, has_subjects
from pdi.tables.table import Table

_TYPICAL_FEATURES = 12
"""A dry run does not learn how many Alice has."""


def _shapes(
    counts: Mapping[str, int], planned: Mapping[str, list[str]], widths: dict[tuple[str, ...], int]
) -> list[regression.Shape]:
    """`widths` are the numbers of features of each list of predictors."""
    return [
        regression.Shape(widths[own], count, group=list(widths).index(own))
        for name, count in counts.items()
        if widths[own := tuple(planned[name])]
    ]


class Vertical(Posterior[SharedRecords], OnCandidates):
    ENTRY = PosteriorRule

    def sampler(self, plan: Plan, targets: Sequence[Target], relay: Relay) -> Sampler:
        party, shared = self.party, self.shared.rows
        planned = self.planned(plan, (target.column.name for target in targets))
        several = relay if party.options.relays or relay.indexes else None
        side = BobSide(self.shared.table, shared, planned, party.options.min_neighbours, several)
        self.warnings = side.warnings
        terms = side.summed.values
        party.channel.send_json({"indexes": side.counts, "terms": terms.shape[1]})
        if not side.counts:
            return side.sampler([])
        kind = wire.up_to(indexes.max_features(len(terms)), wire.between(0, indexes.MAX_SKEW))
        skews: list[list[int]] = wire.receive(
            party.channel,
            wire.up_to(len(side.groups), kind),
            "a list of features",
            lambda told: len(told) == len(side.groups),
        )
        widths = [*map(len, skews)]
        if not sum(widths):
            return side.sampler([])
        (sums,) = regression.opened_sums(
            party, [regression.Sums(*terms.shape, sum(widths))], [terms]
        )
        queries = list(side.queries(sums, skews))
        shapes = _shapes(side.counts, planned, dict(zip(side.groups, widths, strict=True)))
        stages = regression.ask(party, len(shared), shapes, queries, ROUNDING)
        return side.sampler([values for stage in stages for values in stage.values()])

    def help_fill(self, plan: Plan) -> None:
        party, shared, table = self.party, self.shared.rows, self.shared.table
        summed, minimum = min(len(shared), indexes.MAX_SUMMED), party.options.min_neighbours
        with wire.understanding("a list of columns"):
            told = party.channel.receive_json()
            counts = {n: wire.whole(c, 1, indexes.MAX_INDEXES) for n, c in told["indexes"].items()}
            most = indexes.max_terms(len(np.unique(shared[:summed])), minimum)
            terms = wire.whole(told["terms"], bool(counts), most)
            planned = self.planned(plan, counts)
            columns = {own: [table.columns[name] for name in own] for own in groups(planned)}
        if not counts:
            return
        features = {own: indexes.alice_features(columns[own], shared, minimum) for own in columns}
        party.channel.send_json(skews := [*map(indexes.skews_of, features.values())])
        widths = [*map(len, skews)]
        if not sum(widths):
            return
        party.hook.charge(terms * sum(widths))
        matrix = np.hstack([own[:summed] for own in features.values()])
        regression.opened_sums(party, [regression.Sums(summed, terms, sum(widths))], [matrix])
        shapes = _shapes(counts, planned, dict(zip(features, widths, strict=True)))
        served = [own for name in counts if (own := features[tuple(planned[name])]).size]
        regression.answer(party, len(shared), shapes, served, ROUNDING)

    @classmethod
    def disclosures(cls, agreed: Agreement) -> Facts:
        if agreed.options.plan is None:
            yield BOB, "the names of Alice's candidate predictors"
        if not agreed.options.draws:
            return
        yield (
            ALICE,
            "for each column to fill, whether it is a category of more than two labels, and how "
            "many columns Bob has, roughly",
        )
        yield (
            BOB,
            f"the sums of products of up to {indexes.MAX_TERMS} of his terms with each of Alice's "
            f"standardised features, over up to {indexes.MAX_SUMMED:,} shared records, and each "
            "feature's skewness as a whole number",
        )
        yield (
            BOB,
            "for each gap in a shared record, its indexes: weighted sums of Alice's features of "
            f"that record, to 1/{indexes.INDEX_SCALE} of their spread. With several partners, or "
            "several rows for a subject, he learns them for every shared record",
        )

    @classmethod
    def expected_bytes(cls, agreed: Agreement, table: Table, targets: Sequence[Target]) -> float:
        shared, options = min(agreed.alice_rows, agreed.bob_rows), agreed.options
        summed, features = min(shared, indexes.MAX_SUMMED), len(agreed.names) or _TYPICAL_FEATURES
        terms = indexes.term_count(table, summed, options.min_neighbours)
        if not (terms and options.draws):
            return 0
        total: float = regression.sums_bytes([regression.Sums(summed, terms, features)])
        everyone = options.relays or has_subjects(table)
        for column in (target.column for target in targets):
            shape = regression.Shape(features, indexes.index_count(column))
            asked = shared if everyone else len(column.gaps)
            total += regression.answers_bytes([shape], shared, [asked], ROUNDING)
        return total
