"""A plan says how each column is filled. It is stored, and sent, as versioned TOML."""

import json
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pdi.config.choices import Search, Split, Strategy
from pdi.config.radii import Radii, checked_radii
from pdi.config.rule import Entry, Rule, Section, known_rules, searched_rule
from pdi.config.values import File, tidy
from pdi.errors import InputError, reason

PLAN_VERSIONS = (1, 2)
"""A plan is written in the oldest version that has all its rules."""
MAX_CANDIDATES = 128
"""How many columns a search chooses a rule's predictors from."""


@dataclass(frozen=True)
class Plan:
    """Either `radii`, for the paper's rule exactly, or a split and a rule per column."""

    radii: Radii | None = None
    split: Split | None = None
    rules: Mapping[str, Rule] = field(default_factory=dict)
    path: Path | None = field(default=None, compare=False)
    """The file that it was read from."""
    source: str | None = field(default=None, compare=False, repr=False)
    """The text that it was read from, before any migration."""

    def rule(self, column: str, strategy: Strategy) -> Rule:
        """Return the entry that fills a column by this strategy."""
        if self.radii is not None:
            by_radius = searched_rule(Split.VERTICAL, Search.PAPER, strategy)
            return by_radius.read(by_radius.NAME, strategy, Entry({"radius": dict(self.radii)}))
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


class PlanValue(File):
    def from_python(self, name: str, given: Any) -> Plan:
        """A plan's text has several lines, and a path has one."""
        if isinstance(given, str) and "\n" in given:
            return parse_plan(given)
        return read_plan(super().from_python(name, given))

    def to_wire(self, value: Plan) -> str:
        return plan_text(for_alice(value))

    def from_wire(self, name: str, sent: Any) -> Plan:
        return parse_plan(sent)


def for_alice(plan: Plan) -> Plan:
    """Return the plan without whatever Alice need not be told."""
    return replace(plan, rules={name: rule.for_alice() for name, rule in plan.rules.items()})


def read_plan(path: Path) -> Plan:
    try:
        text = path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"the plan {path} is not UTF-8 text; save it as UTF-8") from error
    except OSError as error:
        raise InputError(f"cannot read the plan {path}: {reason(error)}") from error
    return replace(parse_plan(text, f"the plan {path}"), path=path)


def parse_plan(text: str, source: str = "the plan") -> Plan:
    try:
        document = Entry(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"cannot read {source}: {reason(error)}") from error
    version = document.take("version")
    if type(version) is not int or version not in PLAN_VERSIONS:
        versions = " or ".join(f"'version = {known}'" for known in PLAN_VERSIONS)
        raise InputError(f"{source} must say {versions}")
    try:
        return replace(_plan(document), source=text)
    except InputError as error:
        raise InputError(f"in {source}, {error}") from None


def _plan(document: Entry) -> Plan:
    if "split" not in document and "column" not in document:
        radii = checked_radii(document.by_column("radius").items())
        document.finish()
        if not radii:
            raise InputError("a plan with no split needs a [radius] table that names a column")
        return Plan(radii)
    split, rules = Split(document.choice("split", list(Split))), {}
    entries = document.table("column")
    for name in entries:
        try:
            rules[tidy(name)] = _rule(Entry(Entry(entries).table(name)), split)
        except InputError as error:
            raise InputError(f"for column {name!r}, {error}") from None
    document.finish()
    return Plan(split=split, rules=rules)


def _rule(entry: Entry, split: Split) -> Rule:
    able = [rule for rule in known_rules() if split in rule.SPLITS]
    by_name = {name: rule for rule in able for name in (rule.NAME, *rule.FORMER_NAMES)}
    name = entry.choice("rule", list(by_name))
    rule = by_name[name].read(name, Strategy(entry.choice("strategy", list(Strategy))), entry)
    entry.finish()
    return rule


def plan_text(plan: Plan) -> str:
    """Return what `parse_plan` reads back as the same plan."""
    lines = [f"version = {max((rule.PLAN_VERSION for rule in plan.rules.values()), default=1)}"]
    if plan.radii is not None:
        lines += _section("", Section("radius", plan.radii))
    else:
        lines.append(f"split = {_value(plan.split)}")
    for name, rule in plan.rules.items():
        heading = f"column.{_value(name)}"
        settings = {"rule": rule.NAME, "strategy": rule.strategy} | rule.settings()
        lines += ["", f"[{heading}]", *(f"{key} = {_value(own)}" for key, own in settings.items())]
        for section in rule.sections():
            lines += _section(f"{heading}.", section)
    return "\n".join(lines) + "\n"


def _section(prefix: str, section: Section) -> list[str]:
    title = f"[{prefix}{section.key}]" + (f"  # {section.comment}" if section.comment else "")
    return ["", title, *(f"{_value(key)} = {_value(own)}" for key, own in section.values.items())]


def _value(value: object) -> str:
    """JSON's strings, numbers and lists are TOML's too, but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
