"""Filling from a model, with no partner at hand: after a private job, or by Bob alone."""

import itertools
from dataclasses import asdict, replace

import msgspec

from pdi.config.choices import Strategy
from pdi.errors import InputError
from pdi.evidence.imputer import Imputer
from pdi.job import merging, report
from pdi.job.model import Model
from pdi.job.outcome import Outcome, outcome_of
from pdi.job.private import METHODS, NOTHING_OFFERED, as_modelled, targets_of
from pdi.models import baselines
from pdi.models.targets import strategy_for
from pdi.models.threads import one_blas_thread
from pdi.rules.posterior import checking
from pdi.schema.prepare import Prepared
from pdi.tables.column import Values
from pdi.tables.table import Table


class Fitted:
    """Bob's own imputer, corrected by a model's evidence. It learns from the `training` table."""

    def __init__(self, model: Model, training: Prepared) -> None:
        self._model, self._training = model, training
        self._imputers: dict[frozenset[str], tuple[Imputer, Imputer]] = {}

    @one_blas_thread
    def outcome(self, prepared: Prepared) -> Outcome:
        """Fill the training table, or another with the same columns."""
        model, options = self._model, prepared.options
        seen, names = as_modelled(prepared), targets_of(prepared)
        reports = {name: own.report for name, own in model.partners.items()}
        facts = report.settings(prepared, model.kind) | merging.of_partners(reports, model.failures)
        facts["rows"] = facts["rows"] | {"bob": seen.rows}
        other = None if prepared.table is self._training.table else seen
        checks, doubts = dict[str, baselines.Check](), list[str]()
        if drawn := options.chosen_strategy is Strategy.SAMPLE:
            own, imputer = self._pair(seen, names)  # a chain has no fixed model, so other rows join
            made = list(itertools.islice(imputer.draws(options.seed), options.draws))
            facts["chain"] = imputer.sampler.trace()
            moved = [n for n, by in imputer.shifts.items() if abs(by.size) > 2 * by.standard_error]
            doubts += imputer.sampler.warnings
            doubts += baselines.warnings(checks := checking.checked(imputer.sampler, moved))
        else:
            own, imputer = self._fitted(names)
            made = [imputer.fills(other)]
            if other is None:
                checks, doubts = baselines.checked(own.models(), made[0])

        def unaided() -> Values:
            return (
                next(self._pair(seen, names)[0].draws(options.seed)) if drawn else own.fills(other)
            )

        filled = {index for _, index in made[0]}
        known = [n for n, column in seen.columns.items() if column.labels or column.index in filled]
        by_column: report.Report = {
            "strategy": {name: own.value for name, own in own.strategies.items() if name in known},
            "check": {name: asdict(check) for name, check in checks.items()},
            "shift": {name: asdict(shift) for name, shift in imputer.shifts.items()},
        }
        warnings = [*imputer.warnings, *doubts, *merging.about_failures(model.failures)]
        warnings += [NOTHING_OFFERED for own in model.partners.values() if own.evidence is None]
        outcome = outcome_of(prepared, made, unaided, facts, by_column, warnings)
        return replace(outcome, model=model)

    @one_blas_thread
    def fit(self) -> None:
        """Fit now the models of the columns that have gaps. Others are fitted when needed."""
        if self._training.options.chosen_strategy is not Strategy.SAMPLE:
            self._fitted(targets_of(self._training))[1].models()

    def _fitted(self, names: list[str]) -> tuple[Imputer, Imputer]:
        for covered, pair in self._imputers.items():
            if covered.issuperset(names):
                return pair
        pair = self._imputers[frozenset(names)] = self._pair(as_modelled(self._training), names)
        return pair

    def _pair(self, table: Table, names: list[str]) -> tuple[Imputer, Imputer]:
        """Return Bob's own imputer, and the corrected one."""
        chosen, method = self._training.options.chosen_strategy, METHODS[self._model.split]
        columns = [table.columns[name] for name in names if name in table.columns]
        own = Imputer(table, {c.name: strategy_for(c, chosen, None) for c in columns})
        try:
            given = [each.evidence for each in self._model.partners.values() if each.evidence]
            evidence = [msgspec.convert(each, method.evidence) for each in given]
        except msgspec.ValidationError as error:
            raise InputError(f"the model is damaged: {error}") from error
        return own, method.imputer(own, evidence) if evidence else own
