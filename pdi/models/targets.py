"""The *targets*, which are the columns that Bob wants filled, each with its strategy and model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Rows, size_class
from pdi.config.choices import Split, Strategy
from pdi.config.options import Options
from pdi.config.plan import Plan
from pdi.errors import InputError
from pdi.models.features import Space
from pdi.models.local_model import LocalModel
from pdi.models.relay import Relay
from pdi.models.threads import on_all_cores
from pdi.models.values import Levels, Units
from pdi.tables.column import Value
from pdi.tables.table import Column, Table

MAX_BALLOT_PLACES = 256


@dataclass(frozen=True)
class Target:
    column: Column
    strategy: Strategy
    model: LocalModel | None
    """Bob's own model. None under `--radius`, for model-based draws, and where there is no value
    to learn from or no gap."""
    relayed: bool = False
    """Whether the rule is to leave its estimates for a further partner (`relay.py`)."""

    def completed(self, rows: Rows, answers: Sequence[Value | None]) -> list[Value | None]:
        """Let Bob's own model, if there is one, fill what has no answer."""
        completed = list(answers)
        if self.model:
            empty = [place for place, answer in enumerate(answers) if answer is None]
            for place, value in zip(empty, self.model.alone(rows[empty]), strict=True):
                completed[place] = value
        return completed


def bob_targets(
    table: Table,
    options: Options,
    advance: Callable[[int, int], None] | None,
    relay: Relay | None = None,
) -> list[Target]:
    """Check the options against the table, and unless `advance` is None, fit Bob's models."""
    columns, plan = table.with_gaps(options.columns), options.given_plan
    if options.hide_query and options.split is Split.HORIZONTAL:
        named = map(table.column, dict.fromkeys(options.columns) or table.columns)
        columns = [
            column for column in named if len(column.gaps) or _could_be_filled(column, options)
        ]
    elif options.split is Split.VERTICAL:  # Alice has no value for an empty column either
        columns = [column for column in columns if column.labels]
    strategies = [strategy_for(column, options.chosen_strategy, plan) for column in columns]
    space = None if not advance or options.literal else Space.of(table)

    def target(column: Column, strategy: Strategy) -> Target:
        # A column with no gap is there only to hide the others, unless a plan needs its model.
        by_neighbours = _by_neighbours(column, options)
        needed = len(column.gaps) or not options.draws or (by_neighbours and not plan)
        if strategy is Strategy.SAMPLE and not by_neighbours:
            needed = False  # draws have a model of their own
        if not (space and column.labels and needed):
            return Target(column, strategy, None, options.relays)
        if relay is None:
            return Target(column, strategy, LocalModel(space, column, strategy))
        if column.name not in relay.models:
            relay.models[column.name] = LocalModel(space, column, strategy)
        return Target(column, strategy, relay.improved(relay.models[column.name]), options.relays)

    targets = []
    for fitted in on_all_cores(target, columns, strategies):
        targets.append(fitted)
        if advance and space:
            advance(len(targets), len(columns))
    return targets


def _by_neighbours(column: Column, options: Options) -> bool:
    if options.plan and column.name in options.plan.rules:
        return options.plan.rules[column.name].BY_NEIGHBOURS
    return any(rule.BY_NEIGHBOURS for rule in options.rules)


def _could_be_filled(column: Column, options: Options) -> bool:
    """Whether the job could run if the column had gaps. If not, leaving it out shows nothing."""
    try:
        strategy = strategy_for(column, options.chosen_strategy, None)
        if _by_neighbours(column, options):
            Coding(column, strategy)
    except InputError:
        return False
    return True


def strategy_for(column: Column, chosen: Strategy | None, plan: Plan | None) -> Strategy:
    if plan and plan.radii is None:
        if column.name not in plan.rules:
            raise InputError(
                f"the plan has no rule for column {column.name!r}; "
                "name the columns that it covers with --column, or make a new plan"
            )
        planned = plan.rules[column.name].strategy
        if chosen not in (None, planned, Strategy.SAMPLE):
            raise InputError(f"the plan fills {column.name!r} by {planned}, not by {chosen}")
        chosen = chosen or planned
    if chosen is Strategy.MEAN and column.numbers is None:
        raise InputError(
            f"column {column.name!r} holds text such as {column.first_text()!r}, so it has no "
            "mean; leave out --strategy, or name the numeric columns with --column"
        )
    return chosen or (Strategy.MODE if column.categorical else Strategy.MEAN)


class Coding:
    """A column that only Bob has, as the values of `tallies.py`, and what an answer stands for."""

    def __init__(self, column: Column, strategy: Strategy) -> None:
        self._value: Callable[[int], Value]
        self.values: Array
        if strategy is Strategy.MEAN:
            units = Units(column)
            self.size, self.values, self._value = units.limbs, units.as_limbs(), units.value
        else:
            levels = Levels(column)
            voting = strategy is Strategy.MODE
            self.size = ballot_places(column.name, len(levels.values)) if voting else 1
            self.values = np.maximum(levels.codes, 0).astype(np.uint32)[:, None]
            self._value = levels.values.__getitem__

    def fill(self, answer: int | None) -> Value | None:
        return None if answer is None else self._value(answer)


def ballot_places(name: str, levels: int) -> int:
    """Return a ballot's length: a power of two, which hides the exact number of categories."""
    if levels > MAX_BALLOT_PLACES:
        raise InputError(
            f"column {name!r} has {levels:,} different values, and the paper's rule finds the "
            f"mode of at most {MAX_BALLOT_PLACES}; use --strategy sample or a searched plan"
        )
    return size_class(levels, 2)
