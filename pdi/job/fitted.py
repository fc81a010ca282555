"""Filling from a model, with no partner at hand: after a private job, or by Bob alone."""

import itertools
import secrets
import time
from dataclasses import asdict, replace

import msgspec

from pdi.config.choices import Split, Strategy
from pdi.config.options import Options
from pdi.errors import InputError
from pdi.evidence.imputer import Imputer
from pdi.job import partners, report
from pdi.job.model import Model
from pdi.job.outcome import Outcome, about_empty_columns, finished
from pdi.job.private import METHODS, NOTHING_OFFERED
from pdi.models import baselines
from pdi.models.targets import strategy_for
from pdi.models.threads import one_blas_thread
from pdi.schema.prepare import Prepared, prepare
from pdi.tables import translation
from pdi.tables.column import Values
from pdi.tables.table import Table


class Fitted:
    """Bob's own imputer, corrected by a model's evidence. `table` is what it learns from."""

    def __init__(self, model: Model, table: Table, options: Options) -> None:
        self.model, self.options = model, options
        self.prepared = prepare(table, options)
        self._imputers: dict[frozenset[str], tuple[Imputer, Imputer]] = {}

    @one_blas_thread
    def outcome(self, table: Table | None = None) -> Outcome:
        """Fill the table that it learns from, or another with the same columns."""
        started, options = time.perf_counter(), self.options
        prepared = self.prepared if table is None else prepare(table, options)
        seen, names = as_modelled(prepared), targets_of(prepared)
        facts = report.settings(options, self.model.kind, by_id=seen.ids is not None)
        if options.chosen_strategy is Strategy.SAMPLE:
            # A chain has no fixed model to apply, so other rows join it.
            own, imputer = self._pair(seen, names)
            facts["seed"] = seed = seeded(options).seed
            made = list(itertools.islice(imputer.draws(seed), options.draws))
            facts["chain"] = imputer.sampler.trace()
            checks, doubts = dict[str, baselines.Check](), list[str]()

            def unaided() -> Values:
                return next(self._pair(seen, names)[0].draws(seed))

        else:
            own, imputer = self._fitted(names)
            other = None if table is None else seen
            made = [imputer.fills(other)]
            checks, doubts = baselines.checked(own.models(), made[0]) if table is None else ({}, [])

            def unaided() -> Values:
                return own.fills(other)

        draws = [finished(prepared, fills) for fills in made]
        filled = {index for _, index in made[0]}
        strategies = {
            name: strategy
            for name, strategy in own.strategies.items()
            if name in names and (seen.columns[name].labels or seen.columns[name].index in filled)
        }
        facts |= partners.received(self.model, prepared.table.rows)
        facts |= report.filled(prepared, strategies, draws[0], checks=checks)
        for name, shift in imputer.shifts.items():
            if name in facts["columns"]:
                facts["columns"][name]["shift"] = asdict(shift)
        facts["seconds"] += time.perf_counter() - started
        warnings = [*prepared.warnings, *imputer.warnings, *doubts]
        warnings += [warning for draw in draws for warning in draw.warnings]
        warnings += partners.about_failures(self.model.failures)
        helped = [each.evidence is not None for each in self.model.partners.values()]
        warnings += [] if all(helped) else [NOTHING_OFFERED]
        warnings += [] if any(helped) else about_empty_columns(facts)
        return Outcome(
            [prepared.table.written(draw.fills) for draw in draws],
            None,
            facts,
            list(dict.fromkeys(warnings)),
            lambda: prepared.table.written(finished(prepared, unaided()).fills),
            model=self.model,
        )

    @one_blas_thread
    def fit(self) -> None:
        """Fit now the models of the columns that have gaps. Others are fitted when needed."""
        if self.options.chosen_strategy is not Strategy.SAMPLE:
            self._fitted(targets_of(self.prepared))[1].models()

    def _fitted(self, names: list[str]) -> tuple[Imputer, Imputer]:
        for covered, pair in self._imputers.items():
            if covered.issuperset(names):
                return pair
        pair = self._imputers[frozenset(names)] = self._pair(as_modelled(self.prepared), names)
        return pair

    def _pair(self, table: Table, names: list[str]) -> tuple[Imputer, Imputer]:
        """Return Bob's own imputer, and the corrected one."""
        chosen, method = self.options.chosen_strategy, METHODS[self.model.split]
        columns = [table.columns[name] for name in names if name in table.columns]
        own = Imputer(table, {c.name: strategy_for(c, chosen, None) for c in columns})
        try:
            received = self.model.partners.values()
            given = [each.evidence for each in received if each.evidence is not None]
            evidence = [msgspec.convert(each, method.evidence) for each in given]
        except msgspec.ValidationError as error:
            raise InputError(f"the model is damaged: {error}") from error
        return own, method.imputer(own, evidence) if evidence else own


def as_modelled(prepared: Prepared) -> Table:
    """Return Bob's table, horizontally in his partner's labels and units."""
    horizontal = prepared.options.split is Split.HORIZONTAL
    return translation.for_partner(prepared.table) if horizontal else prepared.table


def targets_of(prepared: Prepared) -> list[str]:
    """Return the names of the columns to fill, or raise the error that filling them would."""
    columns = prepared.table.with_gaps(prepared.options.columns)
    for column in columns:
        strategy_for(column, prepared.options.chosen_strategy, None)
    return [column.name for column in columns]


def seeded(options: Options) -> Options:
    """Give draws a seed, so that the report can state it and all blocks can share it."""
    if options.seed is None and options.chosen_strategy is Strategy.SAMPLE:
        return replace(options, seed=secrets.randbits(31))
    return options
