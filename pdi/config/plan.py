"""A plan says how each column is filled. It is stored, and sent, as versioned TOML."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomli_w

from pdi.config import documents
from pdi.config.choices import Search, Split, Strategy
from pdi.config.definition import Form
from pdi.config.radii import Radii, radii_in
from pdi.config.rule import Rule, known_rules, searched_rule
from pdi.errors import InputError

PLAN_VERSIONS = (1, 2, 3)
"""A plan is written in the oldest version that can hold it."""
MAX_CANDIDATES = 128
"""How many columns a search chooses a rule's predictors from."""


@dataclass(frozen=True)
class Plan:
    """Either `radii`, for the paper's rule exactly, or a split and a rule per column."""

    radii: Radii | None = None
    split: Split | None = None
    rules: Mapping[str, Rule] = field(default_factory=dict)
    further: tuple["Plan", ...] = ()
    """The plans for the partners after the first. With none, this one is for every partner."""
    path: Path | None = field(default=None, compare=False)
    """The file that it was read from."""
    source: str | None = field(default=None, compare=False, repr=False)
    """The text that it was read from, before any migration."""

    @property
    def searches(self) -> set[Search]:
        """The kinds of search that produce this plan's rules."""
        return {r.SEARCH for r in self.rules.values()} if self.radii is None else {Search.PAPER}

    def for_partner(self, number: int, partners: int) -> "Plan":
        """Return the plan for one of so many partners, who are counted from 0."""
        if self.further and len(self.further) + 1 != partners:
            raise InputError(f"the plan is for {len(self.further) + 1} partners, not {partners}")
        return self.further[number - 1] if number and self.further else replace(self, further=())

    def rule(self, column: str, strategy: Strategy) -> Rule:
        """Return the entry that fills a column by this strategy."""
        if self.radii is not None:
            by_radius = searched_rule(Split.VERTICAL, Search.PAPER, strategy)
            return by_radius.read(by_radius.NAME, {"strategy": strategy, "radius": self.radii}, "")
        planned = self.rules[column]
        assert self.split is not None
        able = searched_rule(self.split, planned.SEARCH, strategy)
        if isinstance(planned, able):
            return replace(planned, strategy=strategy)
        return able.replacing(planned, strategy)

    def predictors(self, columns: Iterable[str]) -> list[str]:
        """Return the names that the rules for these columns use."""
        if self.radii is not None:
            return list(self.radii)
        return list(dict.fromkeys(name for own in columns for name in self.rules[own].columns))


def for_alice(plan: Plan) -> Plan:
    """Return the plan without whatever Alice need not be told."""
    return replace(plan, rules={name: rule.for_alice() for name, rule in plan.rules.items()})


def read_plan(given: Path | str) -> Plan:
    """A plan's text has several lines, and a path has one."""
    if isinstance(given, str) and "\n" in given:
        return parse_plan(given)
    path, source = Path(given), f"the plan {given}"
    return replace(parse_plan(documents.text_of(path, source), source), path=path)


PLAN = Form("FILE", read_plan, "a path, or the `plan` of an earlier result")


def parse_plan(text: str, source: str = "the plan") -> Plan:
    with documents.parsed(text, source, PLAN_VERSIONS) as document:
        return replace(_plan(document), source=text)


def _plan(document: dict[str, Any]) -> Plan:
    if "split" not in document and "column" not in document:
        documents.require_known(document, ["radius", "split", "column"])
        if not (radii := radii_in(document, "radius")):
            raise InputError("a plan with no split needs a [radius] table that names a column")
        return Plan(radii)
    documents.require_known(document, ["split", "column", "next_partner"])
    split = documents.typed(document.get("split"), Split, "split")
    entries = documents.typed(document.get("column", {}), Mapping[str, dict[str, Any]], "column")
    rules = {name: _rule(entry, split, f"column.{name}") for name, entry in entries.items()}
    further = documents.typed(
        document.get("next_partner", []), list[dict[str, Any]], "next_partner"
    )
    plans = tuple(_plan({"split": split, "column": own.get("column", {})}) for own in further)
    return Plan(split=split, rules=rules, further=plans)


def _rule(entry: dict[str, Any], split: Split, key: str) -> Rule:
    name, able = entry.pop("rule", None), [rule for rule in known_rules() if split in rule.SPLITS]
    for rule in able:
        if name in (rule.NAME, *rule.FORMER_NAMES):
            return rule.read(name, entry, key)
    raise InputError(f"{f'{key}.rule'!r} must be one of {', '.join(rule.NAME for rule in able)}")


def plan_text(plan: Plan) -> str:
    """Return what `parse_plan` reads back as the same plan."""
    version = max((rule.PLAN_VERSION for rule in plan.rules.values()), default=1)
    if plan.radii is not None:
        return tomli_w.dumps({"version": version, "radius": plan.radii})
    document: dict[str, Any] = {"version": version, "split": plan.split, "column": _entries(plan)}
    if plan.further:
        further = [{"column": _entries(own)} for own in plan.further]
        document |= {"version": 3, "next_partner": further}
    return tomli_w.dumps(document)


def _entries(plan: Plan) -> dict[str, Any]:
    return {name: {"rule": rule.NAME} | rule.entry() for name, rule in plan.rules.items()}
