"""The plan entry of the `joint` rule."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Self

from pdi.config.choices import Split, Strategy
from pdi.config.radii import bounded
from pdi.config.rule import Entry, Rule, Section
from pdi.config.values import tidy
from pdi.errors import InputError

MAX_PREDICTORS, MAX_CURVES, MAX_PAIRS = 12, 4, 6
_FORMER_CORRECTIONS = ("linear", "replace", "close", "wide")


@dataclass(frozen=True)
class JointRule(Rule):
    predictors: Mapping[str, float]
    """Alice's columns, with their weights. With none, Bob's own model fills the column."""
    curves: tuple[str, ...] = ()
    """Predictors whose effect is far from straight. Alice describes them in finer detail."""
    pairs: tuple[tuple[str, ...], ...] = ()
    """Pairs of predictors whose product matters. Alice makes it a feature."""

    NAME = "joint"
    FORMER_NAMES = ("nearest",)
    PLAN_VERSION = 2
    SPLITS = frozenset([Split.VERTICAL])
    STRATEGIES = frozenset([Strategy.MEAN, Strategy.MODE])
    COUNTS_IDS_ONCE = True

    @classmethod
    def read(cls, name: str, strategy: Strategy, entry: Entry) -> Self:
        weights = {
            column: bounded(weight, 0, 1, f"the weight of {column!r} must be")
            for column, weight in entry.predictors(MAX_PREDICTORS).items()
        }
        # A `nearest` entry without corrections took nothing from Alice, except to sample.
        if name != cls.NAME and not _has_corrections(entry) and strategy is not Strategy.SAMPLE:
            weights = {}
        curves = _names(entry.take("curves", []), "'curves'", weights, range(MAX_CURVES + 1))
        if not isinstance(pairs := entry.take("pairs", []), list) or len(pairs) > MAX_PAIRS:
            raise InputError(f"'pairs' must be a list of at most {MAX_PAIRS} pairs")
        pairs = [_names(pair, "each of 'pairs'", weights, range(2, 3)) for pair in pairs]
        return cls(strategy, weights, curves, tuple(pairs))

    def settings(self) -> dict[str, object]:
        details: dict[str, object] = {"curves": self.curves, "pairs": self.pairs}
        return {key: own for key, own in details.items() if own}

    def sections(self) -> list[Section]:
        return [Section("predictors", self.predictors, "Alice's columns, and their weights")]

    @property
    def columns(self) -> list[str]:
        return list(self.predictors)

    @property
    def features_key(self) -> Hashable:
        """Columns with equal keys get the same features from Alice."""
        return tuple(sorted(self.predictors.items())), self.curves, self.pairs


def _names(given: object, what: str, predictors: Collection[str], sizes: range) -> tuple[str, ...]:
    if not (
        isinstance(given, list) and len(given) in sizes and all(type(own) is str for own in given)
    ):
        most = f"{'at most ' * (len(sizes) > 1)}{sizes[-1]}"
        raise InputError(f"{what} must be a list of {most} names of predictors")
    names = tuple(map(tidy, given))
    for name in names:
        if name not in predictors:
            raise InputError(f"{what} names {name!r}, which is not among the predictors")
    return names


def _has_corrections(entry: Entry) -> bool:
    given = Entry(entry.table("corrections"))
    names = [name for name in _FORMER_CORRECTIONS if name in given]
    for name in names:
        bounded(given.take(name), 0, 4.0, f"{name!r} must be")
    given.finish()
    return bool(names)


RULE = JointRule
