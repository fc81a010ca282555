"""The `posterior` rule on a horizontally split table.

Bob names the columns to fill, and Alice sends one model of those and their predictors (`fitting`).
He draws from it as from that of a private job (`sampler`). Nothing of his rows leaves him, and the
cost does not grow with the gaps or the draws.
"""

from collections.abc import Mapping, Sequence

import msgspec

from pdi.config.choices import Strategy
from pdi.config.plan import MAX_CANDIDATES, Plan
from pdi.horizontal.matching import Partners
from pdi.horizontal.model import Model, expected_bytes
from pdi.models.features import predictors
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.protocols import wire
from pdi.protocols.answers import Answers, padded
from pdi.protocols.columns import SharedColumns
from pdi.protocols.handshake import Agreement
from pdi.rules.interface import BOB, Facts
from pdi.rules.posterior.common import Posterior
from pdi.rules.posterior.entry import PosteriorRule
from pdi.rules.posterior.horizontal import fitting
from pdi.rules.posterior.horizontal.sampler import HelpedSampler
from pdi.rules.posterior.sampler import Sampler
from pdi.tables.table import Table

MIN_CELLS_PER_MODEL = 50


def helped(table: Table, names: Sequence[str], models: Sequence[Model]) -> HelpedSampler:
    """Be Bob, with models whose columns have his names."""
    named = [(model, {name: name for name in model.columns}) for model in models]
    return HelpedSampler(table, names, Partners(table, names, named))


class Horizontal(Posterior[SharedColumns]):
    def search(self, targets: Sequence[Target], answers: Answers) -> None:
        names = [
            own.name for own in predictors(self.shared.table) if own.name in self.party.agreed.held
        ]
        for target in targets:
            others = tuple(name for name in names[:MAX_CANDIDATES] if name != target.column.name)
            answers.found(
                {target.column.name: PosteriorRule(Strategy.SAMPLE, others)}, len(targets)
            )

    def help_search(self) -> None:
        """Bob chooses the predictors by himself."""

    def sampler(self, plan: Plan, targets: Sequence[Target], relay: Relay) -> Sampler:
        party, table = self.party, self.shared.table
        gaps = {target.column.name: len(target.column.gaps) for target in targets}
        if party.options.hide_query:
            gaps = dict.fromkeys(gaps, padded(max(gaps.values())))
        wire.send(party.channel, gaps)
        asked = set(self._modelled(plan, gaps))
        hers = wire.receive(party.channel, Model, "a model", lambda own: asked >= {*own.columns})
        relay.offers.append(msgspec.to_builtins(hers))
        models = msgspec.convert(relay.offers, list[Model])
        # An earlier partner may have had a column that is empty at Bob and at this one.
        names = [n for n, own in table.columns.items() if n in gaps or not own.labels]
        sampler = helped(table, names, models)
        self.warnings = sampler.warnings + [
            f"column {name!r} stays empty: it has no value here, and Alice's are too few or too "
            "varied to describe without disclosing them"
            for name in gaps
            if not (table.columns[name].labels or any(name in own.columns for own in models))
        ]
        return sampler

    def help_fill(self, plan: Plan) -> None:
        party, agreed = self.party, self.party.agreed
        count = wire.between(0, padded(agreed.bob_rows))
        gaps: dict[str, int] = wire.receive(
            party.channel,
            dict[str, count],  # type: ignore[valid-type]
            "a list of columns",
            lambda told: told.keys() <= {*agreed.targets} and self._modelled(plan, told),
        )
        # A model answers for any number of gaps, so it has a price however few Bob claims.
        party.hook.charge(sum(max(count, MIN_CELLS_PER_MODEL) for count in gaps.values()))
        names, minimum = self._modelled(plan, gaps), party.options.min_neighbours
        model = fitting.fitted(self.shared.table, names, gaps, self.shared.empty_at_bob, minimum)
        wire.send(party.channel, model)

    def _modelled(self, plan: Plan, gaps: Mapping[str, int]) -> list[str]:
        """Return the columns to fill and all their predictors."""
        used = {*gaps, *(name for own in self.planned(plan, gaps).values() for name in own)}
        return [name for name in self.party.agreed.names if name in used]

    @classmethod
    def disclosures(cls, agreed: Agreement) -> Facts:
        if agreed.options.draws:
            yield BOB, "for each column used, a coarse histogram, or her common labels and shares"
            yield BOB, "their round means and covariances, and a regression of each column to fill"
            yield BOB, "for a category of many labels, their round means of the other columns"
            yield BOB, "how alike a subject's rows are, and her number of subjects to one digit"

    @classmethod
    def expected_bytes(cls, agreed: Agreement, table: Table, targets: Sequence[Target]) -> float:
        return expected_bytes(len(agreed.names))
