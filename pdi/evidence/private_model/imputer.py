"""Bob's imputer, with one or more partners' models."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pdi.arrays import Floats
from pdi.evidence.imputer import Imputer, Shift
from pdi.horizontal.blending import Blend, Weights
from pdi.horizontal.estimates import estimates
from pdi.horizontal.matching import Partners, her_names
from pdi.horizontal.model import Described, Model
from pdi.models.features import numbers_in
from pdi.models.local_model import LocalModel
from pdi.privacy import columns, encoding
from pdi.rules.posterior.horizontal.sampler import HelpedSampler
from pdi.tables.column import Value, Values, key
from pdi.tables.table import Column, Table

_TRIAL_ROWS = 4000
_NOTABLE_SHARE = 0.02


class ModelImputer(Imputer):
    def __init__(self, own: Imputer, models: Sequence[Model]) -> None:
        super().__init__(own.table, own.strategies)
        named = [(model, her_names(own.table, list(model.columns))) for model in models]
        self._own, self._partners = own, Partners(own.table, own.strategies, named)
        self.warnings += dict.fromkeys(self._partners.warnings)

    def models(self, table: Table | None = None) -> dict[str, LocalModel]:
        return self._own.models(table)

    def fills(self, table: Table | None = None) -> Values:
        models, filled, fills = self.models(table), table or self.table, Values()
        for name in self.strategies:
            gaps, index = filled.columns[name].gaps, filled.columns[name].index
            model = None if name in self._partners.borrowed else models.get(name)
            values = alone = model.alone(gaps) if model else []
            if len(gaps) and self._partners.having(name):
                values, weights = self._blended(filled, self.table.columns[name], model)
                if model and table is None:
                    shift = Shift.between(model.column, alone, values, numeric=model.numeric)
                    error = abs(shift.size) * weights.error / (weights.shares.sum() or 1)
                    self.shifts[name] = replace(shift, standard_error=float(error))
            fills |= zip(((row, index) for row in gaps.tolist()), values, strict=False)
        return fills

    def draws(self, seed: int | None) -> Iterator[Values]:
        for fills in super().draws(seed):
            self.shifts |= {name: Shift(**own) for name, own in self.sampler.shifts().items()}
            yield fills

    @cached_property
    def sampler(self) -> HelpedSampler:
        return HelpedSampler(self.table, self.strategies, self._partners)

    def _blended(
        self, table: Table, his: Column, model: LocalModel | None
    ) -> tuple[list[Value], Weights]:
        """Fill a table's gaps. The partners are weighed on `his` column, which Bob learns from."""
        partners, gaps = self._partners.having(his.name), table.columns[his.name].gaps
        trial = np.random.default_rng(0).permutation(np.flatnonzero(his.known))[:_TRIAL_ROWS]
        labels, members, rows = _labels(his, model, partners), [], []
        for partner in partners:
            hers = partner.columns[his.name]
            points = partial(encoding.points, summaries=partner.summaries)
            both = np.vstack((points(self.table.columns)[trial], points(table.columns)[gaps]))
            found = estimates(partner, his.name, both)
            if model and labels and hers.labels:
                self._check_labels(his, hers.labels.labels, np.mean(found, axis=0)[len(trial) :])
            members += [_in_terms_of(labels, hers, own) for own in found]
            rows += [0, partner.effective_rows][-len(found) :]  # untried, a network is the better
        theirs = np.array(members)
        if model and model.numeric and hers.numbers:
            # On an outlying row, a noisy model can run far beyond the values of both sites.
            usual = np.append(numbers_in(his), hers.numbers.quantiles(np.array([0.01, 0.99])))
            theirs = theirs.clip(np.nanmin(usual), np.nanmax(usual))
        blend = partial(Blend, his, kind=hers.kind, decimals=hers.decimals_for(his), labels=labels)
        prior = np.array(rows) / sum(rows)
        weights = blend(model and model.fitted).chosen(trial, theirs[:, : len(trial)], prior)
        return blend(model).fills(gaps, theirs[:, len(trial) :], weights), weights

    def _check_labels(self, his: Column, labels: list[str], chances: Floats) -> None:
        """Warn if a partner expects a label in many gaps that none of Bob's cells has."""
        likely = (chances > 0.5) & ~np.isin(range(len(labels)), columns.label_places(his, labels))
        if (share := likely.any(axis=1).mean()) > _NOTABLE_SHARE:
            warning = (
                f"Alice's model expects a label such as {labels[likely.sum(axis=0).argmax()]!r} in "
                f"{share:.0%} of the gaps of column {his.name!r}, but no cell of "
                f"{self.table.sheet.source} has it, so those gaps get other labels"
            )
            self.warnings += [warning] * (warning not in self.warnings)


def _labels(his: Column, model: LocalModel | None, partners: Sequence[Model]) -> list[str]:
    """Return the labels to choose among: Bob's that a partner has or, without a model, theirs."""
    summaries = (partner.columns[his.name].labels for partner in partners)
    theirs = {key(label): label for own in summaries if own for label in own.labels}
    if not model:
        return list(theirs.values())
    own = {} if model.numeric else {key(label): label for label in columns.plain_labels(his)}
    return [label for same, label in own.items() if same in theirs] or list(own.values())


def _in_terms_of(labels: list[str], hers: Described, found: Floats) -> Floats:
    """Return her estimates as the chances of these labels or, without any, as numbers. One party
    may average a column of which the other has labels."""
    if hers.labels:
        her_labels = columns.of_labels(hers.kind, hers.labels.labels)
        if not labels:
            return np.asarray(found @ numbers_in(her_labels)[:, None])
        found = found @ (columns.label_places(her_labels, labels)[:, None] == range(len(labels)))
        return np.asarray((found + 1e-12) / (found + 1e-12).sum(axis=1, keepdims=True))
    if labels:
        steps = np.sort(values := numbers_in(columns.of_labels(hers.kind, labels)))
        return np.column_stack([np.interp(found, steps, steps == own) for own in values])
    return found
