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
from pdi.job.api import Bob
from pdi.job.model import Part
from pdi.job.outcome import Outcome
from pdi.models.features import Space
from pdi.models.local_model import LocalModel
from pdi.models.relay import Relay
from pdi.models.targets import Target, strategy_for
from pdi.models.threads import on_all_cores, one_blas_thread
from pdi.rules.joint.protocol import ABOUT_NEW_ROWS
from pdi.schema.prepare import Prepared
from pdi.tables.table import Table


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
    def outcome(self, prepared: Prepared, ask: Callable[[Bob], Outcome]) -> Outcome:
        """Fill the gaps that are asked for in a table with the same columns. `ask` runs a job."""
        needed, usual = self.fillable(prepared), self.fillable(self._prepared)
        reports = []
        for name in needed:
            if not any(name in part.columns for part in self.parts):
                bob = self._bob(self._prepared, usual if name in usual else [name], Relay())
                self.parts.append(part_of(fit := ask(bob), bob.relay))
                reports.append(fit.report)
        # All fitted columns are asked about, so that Alice cannot tell which have gaps.
        rules = {n: own for part in self.parts for n, own in parse_plan(part.plan).rules.items()}
        plan = self._options.plan or Plan(split=Split.VERTICAL, rules=rules)
        prepared = replace(prepared, options=replace(prepared.options, plan=plan))
        gaps = np.concatenate([prepared.table.columns[name].gaps for name in needed])
        relay = Relay(fitted=[part.regressions for part in self.parts], asked=np.unique(gaps))
        outcome = ask(self._bob(prepared, [n for part in self.parts for n in part.columns], relay))
        report = outcome.report | merging.totals([*reports, outcome.report])
        report["disclosed"]["alice"].append(ABOUT_NEW_ROWS)
        return replace(outcome, report=report)

    def fillable(self, prepared: Prepared) -> list[str]:
        """Return the columns with gaps of which the training rows have values."""
        columns = prepared.table.with_gaps(prepared.options.columns)
        return [own.name for own in columns if self._prepared.table.columns[own.name].labels]

    def _bob(self, prepared: Prepared, names: Sequence[str], relay: Relay) -> Bob:
        """Return a job for these columns, on the training table or on one with new rows."""
        own, options = self._prepared.table.columns, self._options
        ways = {n: strategy_for(own[n], options.chosen_strategy, options.plan) for n in names}

        def targets(fitted: bool) -> list[Target]:
            if fitted:
                lacking = [name for name in names if name not in self._models]
                made = on_all_cores(lambda n: LocalModel(self._space, own[n], ways[n]), lacking)
                self._models |= zip(lacking, made, strict=True)
                relay.models = {name: self._models[name] for name in names}
                if prepared is not self._prepared:
                    space = self._space.at(prepared.table)
                    relay.models = {name: model.at(space) for name, model in relay.models.items()}
            return [Target(prepared.table.columns[n], ways[n], relay.models.get(n)) for n in names]

        return Bob(prepared, relay=relay, given=targets)


def part_of(outcome: Outcome, relay: Relay) -> Part:
    assert outcome.plan is not None
    plan = replace(outcome.plan, rules={name: outcome.plan.rules[name] for name in relay.models})
    return Part(list(relay.models), plan_text(plan), *relay.fitted)
