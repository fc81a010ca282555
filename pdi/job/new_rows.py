"""Filling new rows in an exact vertical job, by asking Alice about those rows alone.

Bob's own models learn from the training table, and the regressions with Alice are fitted on it
once. The columns that have gaps there are fitted together, as an ordinary job does. Any other
column is fitted by itself when a new row first needs it, so that no fill depends on its batch.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pdi.config.choices import Split, Strategy
from pdi.config.options import Options
from pdi.config.plan import Plan, parse_plan, plan_text
from pdi.job import merging
from pdi.job.model import Part
from pdi.job.outcome import Outcome
from pdi.models.features import Space
from pdi.models.local_model import LocalModel
from pdi.models.relay import Relay
from pdi.models.targets import strategy_for
from pdi.models.threads import on_all_cores, one_blas_thread
from pdi.rules.joint.protocol import ABOUT_NEW_ROWS
from pdi.schema.prepare import Prepared
from pdi.tables.table import Table

Ask = Callable[[Prepared, Relay], Outcome]
"""Runs a job with the partner, for the columns of the relay's models."""


def is_possible(table: Table, options: Options, partners: int) -> bool:
    by_id = options.split is Split.VERTICAL and table.ids is not None
    draws = options.chosen_strategy is Strategy.SAMPLE
    return by_id and partners == 1 and not (options.needs_all_rows or draws)


class NewRows:
    def __init__(self, training: Prepared, parts: list[Part]) -> None:
        """`parts` are what earlier jobs fitted on the training table. Further ones are added."""
        self._prepared, self._options, self.parts = training, training.options, parts
        self._space, self._models = Space.of(training.table), dict[str, LocalModel]()

    @one_blas_thread
    def outcome(self, prepared: Prepared, ask: Ask) -> Outcome:
        """Fill the gaps that are asked for in a table with the same columns."""
        needed, usual = self._fillable(prepared), self._fillable(self._prepared)
        reports = []
        for name in needed:
            if not any(name in part.columns for part in self.parts):
                relay = Relay(models=self._fitted(usual if name in usual else [name]))
                self.parts.append(part_of(fit := ask(self._prepared, relay), relay))
                reports.append(fit.report)
        # All fitted columns are asked about, so that Alice cannot tell which have gaps.
        rules = {n: own for part in self.parts for n, own in parse_plan(part.plan).rules.items()}
        plan = self._options.plan or Plan(split=Split.VERTICAL, rules=rules)
        options = replace(prepared.options, plan=plan)
        space, names = self._space.at(prepared.table), [n for p in self.parts for n in p.columns]
        models = {name: model.at(space) for name, model in self._fitted(names).items()}
        gaps = [prepared.table.columns[name].gaps for name in needed]
        relay = Relay(
            models=models,
            fitted=[part.regressions for part in self.parts],
            asked=np.unique(np.concatenate(gaps)),
        )
        outcome = ask(replace(prepared, options=options), relay)
        report = outcome.report | merging.totals([*reports, outcome.report])
        report["disclosed"]["alice"].append(ABOUT_NEW_ROWS)
        return replace(outcome, report=report)

    def needs_alice(self, prepared: Prepared) -> bool:
        return bool(self._fillable(prepared))

    def _fillable(self, prepared: Prepared) -> list[str]:
        own, columns = (
            self._prepared.table.columns,
            prepared.table.with_gaps(prepared.options.columns),
        )
        return [column.name for column in columns if own[column.name].labels]

    def _fitted(self, names: Sequence[str]) -> dict[str, LocalModel]:
        def fit(name: str) -> LocalModel:
            column, options = self._prepared.table.columns[name], self._options
            strategy = strategy_for(column, options.chosen_strategy, options.plan)
            return LocalModel(self._space, column, strategy)

        lacking = [name for name in names if name not in self._models]
        self._models |= zip(lacking, on_all_cores(fit, lacking), strict=True)
        return {name: self._models[name] for name in names}


def part_of(outcome: Outcome, relay: Relay) -> Part:
    assert outcome.plan is not None
    plan = replace(outcome.plan, rules={name: outcome.plan.rules[name] for name in relay.models})
    return Part(list(relay.models), plan_text(plan), *relay.fitted)
