"""The steps of a job after the handshake, which are the same for every rule.

The parties first match their records (vertically) or their columns (horizontally). Then Bob
announces one step after another, and Alice follows:

    {"search": RULE}   that rule searches for the entries of some columns
    {"plan": TEXT}     the search is over, and this is its plan
    {"fill": RULE}     that rule fills its columns
    None               the job is over
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from pdi.arrays import Rows
from pdi.config.choices import Protocol, Split, Strategy
from pdi.config.options import Options
from pdi.config.plan import Plan, for_alice, parse_plan, plan_text
from pdi.config.rule import Rule, searched_rule
from pdi.errors import InputError
from pdi.models.targets import Target
from pdi.protocols import columns, records, wire
from pdi.protocols.answers import Answers
from pdi.protocols.party import Party
from pdi.rules.interface import AnyProtocol, protocol_of
from pdi.tables.table import Kind, Table


@dataclass(frozen=True)
class Work:
    """What Bob's side did, for the report."""

    plan: Plan
    targets: list[Target]
    protocols: dict[str, Protocol]
    matched: Rows | None
    """Vertically, Bob's rows of the shared records."""
    warnings: list[str]


def by_rule(
    options: Options, plan: Plan | None, targets: Sequence[Target]
) -> dict[type[Rule], list[Target]]:
    """Group the targets by the rule that fills them or, with no plan, that searches for them."""
    groups: dict[type[Rule], list[Target]] = {}
    for target in targets:
        if plan is None:
            rule = searched_rule(options.split, options.search, target.strategy)
        else:
            rule = type(plan.rule(target.column.name, target.strategy))
        groups.setdefault(rule, []).append(target)
    return groups


def alice(party: Party, table: Table) -> None:
    protocols, plan = _protocols(party, _match(party, table)), party.options.plan
    while (step := party.channel.receive_json()) is not None:
        with wire.understanding("a step of the job"):
            ((kind, value),) = step.items()
            wire.require(kind in (("search", "plan") if plan is None else ("fill",)))
            if kind == "plan":
                plan = parse_plan(value)
                wire.require(plan.split is party.options.split)
                continue
            # With no draws agreed, her audit log does not list what filling discloses.
            wire.require(kind == "search" or party.options.draws > 0)
            protocol = protocols[value]
        if plan is None:
            protocol.help_search()
        else:
            protocol.help_fill(plan)


def bob(party: Party, table: Table, targets: Sequence[Target], answers: Answers) -> Work:
    options = party.options
    party.meter.switch("align")
    shared = _match(party, table, answers.relay.asked)
    protocols, fillable = _protocols(party, shared), list(targets)
    if isinstance(shared, columns.SharedColumns):
        targets = [_with_kind(target, shared, options) for target in targets]
        fillable = [target for target in targets if shared.kinds[target.column.name]]
    plan = options.plan or _search(party, protocols, targets, answers)
    for rule, own in by_rule(options, plan, fillable).items() if options.draws else ():
        party.meter.switch("neighbours")
        party.channel.send_json({"fill": rule.NAME})
        protocols[rule.NAME].fill(plan, own, answers)
    party.channel.send_json(None)
    for answers.draw in range(options.draws):
        for target in targets:
            answers.finish(target)
    answers.save()
    used = {name: own for protocol in protocols.values() for name, own in protocol.used.items()}
    warnings = [warning for own in (shared, *protocols.values()) for warning in own.warnings]
    matched = shared.rows if isinstance(shared, records.SharedRecords) else None
    return Work(plan, fillable, used, matched, warnings)


def _match(
    party: Party, table: Table, asked: Rows | None = None
) -> records.SharedRecords | columns.SharedColumns:
    vertical = party.options.split is Split.VERTICAL
    return records.match(party, table, asked) if vertical else columns.match(party, table)


def _protocols(party: Party, shared: Any) -> dict[str, AnyProtocol]:
    """Only the rules that the handshake announced can be used."""
    split = party.options.split
    return {rule.NAME: protocol_of(rule, split)(party, shared) for rule in party.agreed.rules}


def _search(
    party: Party, protocols: dict[str, AnyProtocol], targets: Sequence[Target], answers: Answers
) -> Plan:
    """Search for the columns that an interrupted job has not finished."""
    left = [target for target in targets if target.column.name not in answers.plan.rules]
    for rule, own in by_rule(party.options, None, left).items():
        party.channel.send_json({"search": rule.NAME})
        protocols[rule.NAME].search(own, answers)
    names = [target.column.name for target in targets]
    plan = replace(answers.plan, rules={name: answers.plan.rules[name] for name in names})
    party.channel.send_json({"plan": plan_text(for_alice(plan))})
    return plan


def _with_kind(target: Target, shared: columns.SharedColumns, options: Options) -> Target:
    """Bob learns only from Alice that a column in which he has no value holds text."""
    if target.column.labels or shared.kinds[target.column.name] is not Kind.TEXT:
        return target
    if options.strategy is Strategy.MEAN:
        raise InputError(f"column {target.column.name!r} holds text at Alice, so it has no mean")
    return replace(target, strategy=Strategy.MODE) if target.strategy is Strategy.MEAN else target
