"""A table's columns as the variables of a chain, and the chain's draws as fills."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.models.features import predictors
from pdi.models.values import EXACT, unscaled
from pdi.privacy import encoding
from pdi.privacy.marginals import Labels, Numbers
from pdi.rules.posterior import tails
from pdi.rules.posterior.chain import Chain
from pdi.rules.posterior.variables import Variable
from pdi.tables.numbers import decimals_of
from pdi.tables.sheet import Format
from pdi.tables.table import MISSING, Column, Kind, Table

MIN_KNOWN = 20
"""With fewer known values, a column's own model is too uncertain for intervals to be trusted."""
_MAX_OTHER_COLUMNS = 64
_MAX_COMPARED_ROWS = 5_000
_INTEGER_LIMITS = np.array([2.0**bits - 1 for bits in (7, 8, 15, 16, 31, 32, 63)] + [np.inf])

Drawn = dict[str, Array]
"""One filled table: for each column, a value for each of its gaps."""


def values_of(column: Column) -> Floats:
    """Return each row's number or, for a text, its code; NaN where there is no value."""
    values = column.codes.astype(float) if column.numbers is None else column.numbers
    return np.where(column.known, values, np.nan)


def _by_relevance(target: Column, others: list[Column]) -> list[Column]:
    """Return the columns in the order of their correlation with the target, the highest first."""
    stride = max(len(target.codes) // _MAX_COMPARED_ROWS, 1)

    def leading(column: Column) -> Floats:
        variable = Variable.of("", values_of(column)[::stride], categorical=column.categorical)
        return variable.features()[: variable.leading]

    own = leading(target)
    return sorted(others, key=lambda column: -np.abs(own @ leading(column).T).max(initial=0))


class Sampler:
    """Bob's chain. It also draws the gaps of predictors that are not to be filled, for its own
    use."""

    def __init__(self, table: Table, names: Collection[str]) -> None:
        """`names` are the columns to fill."""
        self.table = table
        self.targets = [c for c in table.columns.values() if c.name in names and c.labels]
        informative = predictors(table)
        others = [column for column in informative if column.name not in names]
        if len(others) > _MAX_OTHER_COLUMNS and self.targets:
            rankings = zip(*(_by_relevance(target, others) for target in self.targets), strict=True)
            others = [column for rank in rankings for column in rank]
        used = {*list(dict.fromkeys(c.name for c in others))[:_MAX_OTHER_COLUMNS], *names}
        self.columns = [c for c in table.columns.values() if c.name in used and c.labels]
        self.places = {column.name: place for place, column in enumerate(self.columns)}
        variables = _variables(table, self.columns, {column.name for column in informative})
        self.chain = Chain(variables, table)
        self.values = {c.name: _values(c, variables[self.places[c.name]]) for c in self.targets}
        self.warnings = [
            f"column {own.name!r} has only {own.known.sum()} known values for its "
            f"{len(own.gaps):,} gaps, so its draws repeat those, and intervals may be too narrow"
            for own in self.targets
            if own.known.sum() < min(MIN_KNOWN, len(own.gaps))
        ]
        self._unaided = {
            column: self.chain.expected(column, model.variable.traced[None]).mean()
            for column, model in self.chain.models.items()
        }
        """By column, where the trace would lie without a partner."""

    def seeded(self, seed: int | None) -> Iterator[Drawn]:
        return self.draws(self.generator(seed))

    def generator(self, seed: int | None) -> np.random.Generator:
        """Draws hide nothing, so a seed is safe. The blocks of a table get independent streams."""
        return np.random.default_rng(
            None if seed is None else [seed, int(self.table.sheet.places[0])]
        )

    def draws(self, random: np.random.Generator) -> Iterator[Drawn]:
        codes, places = self.chain.design.codes, self.places
        for _ in self.chain.draws(random):
            yield {c.name: self.values[c.name][codes[places[c.name]][c.gaps]] for c in self.targets}

    def encoded(self, name: str, summary: Numbers | Labels) -> Floats:
        """Return the features of each value that a column can take and, last, of none."""
        column, variable = self.table.columns[name], self.chain.design.variables[self.places[name]]
        codes = np.append(_label_codes(column, variable), MISSING)
        numbers = None if column.numbers is None else np.append(variable.support, np.nan)
        return encoding.features(replace(column, codes=codes, numbers=numbers), summary)

    def trace(self) -> dict[str, Any]:
        """Return the chain's course so far, as JSON values. A round draws every column once.

        The first `burn_in` rounds are discarded, and then a table is taken every `rounds_per_draw`.
        `means` has each column's mean over its drawn cells after each round. For a category, that
        is the share of the label in `labels`. The models' terms come from the `predictors`.
        """
        chain, means, labels = self.chain, {}, {}
        for name, values in self.values.items():
            if model := chain.models.get(self.places[name]):
                means[name] = list(chain.means[model.column])
                if model.variable.categorical:
                    commonest = values[model.variable.counts.argmax()]
                    labels[name] = self.columns[model.column].written([commonest])[0]
        rounds = {"burn_in": chain.burn_in, "rounds_per_draw": chain.sweeps}
        terms = [own.name for own in chain.design.variables if own.predicts]
        return rounds | {"means": means, "labels": labels, "predictors": terms}

    def shifts(self) -> dict[str, dict[str, Any]]:
        """Return how far the partners moved the mean of each column's draws, as `evidence.Shift`
        has it. The error is the spread of that mean between rounds, so it needs several."""
        trace, chain, shifts = self.trace(), self.chain, {}
        for name, means in trace["means"].items():
            column = self.places[name]
            if len(moves := np.array(means[chain.burn_in :]) - self._unaided[column]) > 1:
                helped = column in chain.alternatives or column in chain.outside
                size, error = (moves.mean(), moves.std(ddof=1)) if helped else (0, 0)
                label = trace["labels"].get(name)
                shifts[name] = {"size": float(size), "standard_error": float(error), "label": label}
        return shifts


def _variables(table: Table, columns: list[Column], predicting: set[str]) -> list[Variable]:
    def variable(column: Column, unseen: Sequence[float] = ()) -> Variable:
        unasked = np.flatnonzero(~column.known)
        unasked = unasked[unasked >= (column.asked_rows or table.rows)]
        return Variable.of(
            column.name,
            values_of(column),
            np.concatenate((column.gaps, unasked)),
            categorical=column.categorical,
            predicts=column.name in predicting or not column.categorical,
            unseen=unseen,
        )

    variables = list(map(variable, columns))
    features = [own.features()[: own.leading] for own in variables]
    typed = table.sheet.format in (Format.PARQUET, Format.FRAME)
    for place, (column, own) in enumerate(zip(columns, variables, strict=True)):
        if own.curves and len(own.gaps):
            others = np.vstack([np.ones(table.rows), *features[:place], *features[place + 1 :]])
            if unseen := tails.unseen_values(
                own, others, _bounds(column, own.support, typed=typed)
            ):
                variables[place] = variable(column, unseen)
    return variables


def _bounds(column: Column, support: Floats, *, typed: bool) -> tuple[float, float]:
    """A date stays within the known ones, and a whole number within any type that holds those."""
    if column.kind is not Kind.NUMBER or np.abs(support).max() > 2**52:
        return support[0], support[-1]
    if typed and not (support % 1).any():
        low, high = _INTEGER_LIMITS[np.searchsorted(_INTEGER_LIMITS, [-support[0], support[-1]])]
        return -low, high
    return -np.inf, np.inf


def _label_codes(column: Column, variable: Variable) -> Rows:
    """Return a label's position for each value of the variable; -1 if no row has the value."""
    labels = np.full(len(variable.support), -1)
    labels[variable.codes[variable.known][::-1]] = column.codes[variable.known][::-1]
    return labels


def _values(column: Column, variable: Variable) -> Array:
    """Return the fill for each of the variable's values: a known cell's, or one with as many
    decimals as those."""
    labels = _label_codes(column, variable)
    values = np.array(column.values(), object)[labels]
    if len(added := np.flatnonzero(labels < 0)):
        decimals = decimals_of(column.exact_values())
        exact = map(Decimal, map(repr, variable.support[added].tolist()))
        amounts = (unscaled(round(own.scaleb(decimals, EXACT)), decimals) for own in exact)
        values[added] = [column.value(own, Kind.NUMBER) for own in amounts]
    return np.asarray(values)
