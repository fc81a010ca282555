"""The `posterior` rule on a vertically split table.

The conversation is that of the rule `joint`, and gives Bob an index for each gap (`indexes`). It is
not repeated for further draws.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pdi.config.choices import Strategy
from pdi.config.plan import Plan
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.protocols import wire
from pdi.protocols.handshake import Agreement
from pdi.protocols.records import SharedRecords
from pdi.rules.interface import ALICE, BOB, Facts
from pdi.rules.joint import design
from pdi.rules.joint.fitted import Fitted
from pdi.rules.joint.protocol import ABOUT_SUMS, Joint
from pdi.rules.posterior.common import Posterior
from pdi.rules.posterior.entry import PosteriorRule
from pdi.rules.posterior.sampler import Sampler
from pdi.rules.posterior.vertical.indexes import Index
from pdi.tables.persons import subjects_of
from pdi.tables.table import Table


def has_subjects(table: Table) -> bool:
    """Whether many rows belong to a subject who has others too."""
    subjects = subjects_of(table)
    return subjects is not None and 4 * len(np.unique(subjects)) <= 3 * table.rows


class Vertical(Posterior[SharedRecords], Joint):
    ENTRY = PosteriorRule
    designed = staticmethod(design.for_draws)

    def sampler(self, plan: Plan, targets: Sequence[Target], relay: Relay) -> Sampler:
        table, helped = self.shared.table, self._helped(plan, targets)
        sampler = Sampler(table, [own.column.name for own in targets])
        self.warnings += sampler.warnings
        training = self._rows[: design.training_rows(self._distinct, len(helped))]
        everyone = self._relays or bool(relay.indexes) or has_subjects(table)
        make = partial(Index, sampler=sampler, everyone=everyone)
        groups = self._solved(plan, helped, Fitted([], training.tolist(), b"", [], []), make)
        fits = [fit for own in groups for fit in own]
        for stage in self._asked(groups, [fit.queries(self._rows) for fit in fits]):
            for at, answers in stage.items():
                fits[at].keep(answers, relay)
        wire.send(self.party.channel, None)
        sampler.predict_with(relay.indexes)
        return sampler

    @staticmethod
    def allows(plan: Plan, name: str, outputs: int) -> bool:
        rule = plan.rule(name, Strategy.SAMPLE)
        return isinstance(rule, PosteriorRule) and bool(rule.columns)

    @staticmethod
    def besides_gaps(relays: bool, table: Table, training: int) -> int:
        return table.rows * (relays or has_subjects(table))

    @classmethod
    def disclosures(cls, agreed: Agreement) -> Facts:
        if agreed.options.plan is None:
            yield BOB, "the names of Alice's candidate predictors"
        if agreed.options.draws:
            yield ALICE, "for each column to fill, whether it is a category of more than two labels"
            yield from ABOUT_SUMS
            yield (
                BOB,
                "for each gap in a shared record, its indexes: up to 7 weighted sums of Alice's "
                "features of that record. With several partners, or several rows for a subject, he "
                "learns them for every shared record, and she learns that he does",
            )
