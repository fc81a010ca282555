"""The plan entry of the `joint` rule."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

from msgspec import Meta

from pdi.config.choices import Split, Strategy
from pdi.config.documents import typed
from pdi.config.rule import Rule
from pdi.config.values import tidy
from pdi.errors import InputError

MAX_PREDICTORS, MAX_CURVES, MAX_PAIRS = 12, 4, 6
_Weight = Annotated[float, Meta(ge=0, le=1)]
_Pair = Annotated[tuple[str, ...], Meta(min_length=2, max_length=2)]


@dataclass(frozen=True)
class _Corrections:
    """Part of a `nearest` entry, in a plan of version 1."""

    linear: float | None = None
    replace: float | None = None
    close: float | None = None
    wide: float | None = None


@dataclass(frozen=True)
class JointRule(Rule):
    predictors: Annotated[Mapping[str, _Weight], Meta(max_length=MAX_PREDICTORS)]
    """Alice's columns, with their weights. With none, Bob's own model fills the column."""
    curves: Annotated[tuple[str, ...], Meta(max_length=MAX_CURVES)] = ()
    """Predictors whose effect is far from straight. Alice describes them in finer detail."""
    pairs: Annotated[tuple[_Pair, ...], Meta(max_length=MAX_PAIRS)] = ()
    """Pairs of predictors whose product matters. Alice makes it a feature."""

    NAME = "joint"
    FORMER_NAMES = ("nearest",)
    PLAN_VERSION = 2
    SPLITS = frozenset([Split.VERTICAL])
    STRATEGIES = frozenset([Strategy.MEAN, Strategy.MODE])
    COUNTS_IDS_ONCE = True

    @classmethod
    def read(cls, name: str, entry: dict[str, Any], key: str) -> Self:
        corrections = {} if name == cls.NAME else entry.pop("corrections", {})
        corrected = typed(corrections, _Corrections, f"{key}.corrections") != _Corrections()
        rule = super().read(name, {"predictors": {}} | entry, key)
        # A `nearest` entry without corrections took nothing from Alice, except to sample.
        if name != cls.NAME and not corrected and rule.strategy is not Strategy.SAMPLE:
            return cls(rule.strategy, {})

        def predictors(names: tuple[str, ...], part: str) -> tuple[str, ...]:
            for own in map(tidy, names):
                if own not in rule.predictors:
                    where = f"{key}.{part}"
                    raise InputError(f"{where!r} names {own!r}, which is not among the predictors")
            return tuple(map(tidy, names))

        pairs = tuple(predictors(pair, "pairs") for pair in rule.pairs)
        return replace(rule, curves=predictors(rule.curves, "curves"), pairs=pairs)

    def entry(self) -> dict[str, Any]:
        return {key: own for key, own in super().entry().items() if own != ()}

    @property
    def columns(self) -> list[str]:
        return list(self.predictors)

    @property
    def features_key(self) -> Hashable:
        """Columns with equal keys get the same features from Alice."""
        return tuple(sorted(self.predictors.items())), self.curves, self.pairs


RULE = JointRule
