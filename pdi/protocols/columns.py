"""Agreeing on the columns of a horizontally split table.

Bob says what kind each column that he named is, or that he has no value in it. Alice tells him her
kind only for a column in which he has no value or another kind. Afterwards both tables have the
same columns under Bob's names. One that Alice lacks is empty in hers, and so is one in which her
units or labels seem to differ from his, as `comparability` finds out.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdi.arrays import Floats, size_class
from pdi.config.choices import Split, Strategy
from pdi.crypto.primitives import prg
from pdi.crypto.primitives.hashing import hash_texts
from pdi.crypto.psi import psi
from pdi.errors import InputError
from pdi.models import groups, pooling
from pdi.protocols import comparability, wire
from pdi.protocols.handshake import Agreement, own_name
from pdi.protocols.party import Party
from pdi.tables.sheet import MAX_ROWS
from pdi.tables.table import Column, Kind, Table

_MAX_DECIMALS = 2000


@dataclass(frozen=True)
class SharedColumns:
    table: Table
    kinds: dict[str, Kind | None]
    """None where neither party has a value."""
    empty_at_bob: frozenset[str]
    set_aside: frozenset[str] = frozenset()
    """The columns that count as empty at Alice, because the parties' values disagree."""
    warnings: Sequence[str] = ()
    """Bob's."""

    def kind(self, name: str) -> Kind:
        return self.kinds[name] or Kind.NUMBER

    def announced(self, step: Mapping[str, Any], agreed: Agreement) -> tuple[str, Strategy]:
        """Return the column and the strategy that Bob names for a step."""
        name, strategy = step["column"], Strategy(step["strategy"])
        wire.require(name in agreed.targets)
        wire.require((strategy, self.kinds[name]) != (Strategy.MEAN, Kind.TEXT))
        return name, strategy


def match(party: Party, table: Table) -> SharedColumns:
    """Both parties call this."""
    shared = _bob(party, table) if party.is_bob else _alice(party, table)
    differing = _differing(party, shared)
    pooled = party.options.literal
    warnings = comparability.warnings(shared.table, differing * party.is_bob, pooled_anyway=pooled)
    differing, warnings = [*differing, *shared.set_aside], [*shared.warnings, *warnings]
    if pooled:
        return replace(shared, warnings=warnings)
    if not party.is_bob:
        empty = {name: pooling.emptied(name, table.rows) for name in differing}
        shared = replace(shared, table=replace(shared.table, columns=shared.table.columns | empty))
    return replace(shared, set_aside=frozenset(differing), warnings=warnings)


def _differing(party: Party, shared: SharedColumns) -> list[str]:
    """Return the columns in which the parties' units or labels seem to differ."""
    agreed, table = party.agreed, shared.table
    names = [
        name
        for name in agreed.held
        if shared.kinds[name] in (Kind.NUMBER, Kind.TEXT)
        and name not in shared.empty_at_bob | shared.set_aside
    ]
    if not names or min(agreed.alice_rows, agreed.bob_rows) < comparability.MIN_MEASUREMENTS:
        return []
    subjects, minimum = groups.subjects(table), party.options.min_neighbours
    # The peer is taken to have as many rows for each subject.
    peer_rows = agreed.alice_rows if party.is_bob else agreed.bob_rows
    peers = peer_rows * (subjects.max() + 1) // table.rows
    least = max(comparability.MIN_MEASUREMENTS, minimum)
    profiles = [
        comparability.Profile()
        if party.is_bob and name in comparability.vouched(table)
        else comparability.profile(
            groups.by_subject(table.columns[name], subjects, least), peers, minimum
        )
        for name in names
    ]
    differ = (comparability.bob if party.is_bob else comparability.alice)(party.session, profiles)
    return list(itertools.compress(names, differ))


def _alice(party: Party, table: Table) -> SharedColumns:
    names = party.agreed.names
    with wire.understanding("a list of kinds"):
        told = dict(zip(names, (k and Kind(k) for k in party.channel.receive_json()), strict=True))
    columns = {}
    for name in names:
        own = own_name(table, party.agreed.aliases.get(name, name), Split.HORIZONTAL)
        column = pooling.emptied(name, table.rows) if own is None else table.columns[own]
        columns[name] = replace(column, name=name)
    answers = {name: c.kind for name, c in columns.items() if c.kind not in (None, told[name])}
    party.channel.send_json(answers)
    return _joined(party, pooling.folded(replace(table, columns=columns)), told, answers)


def _bob(party: Party, table: Table) -> SharedColumns:
    told = {name: table.columns[name].kind for name in party.agreed.names}
    party.channel.send_json(list(told.values()))
    answers = wire.receive(party.channel, dict[str, Kind], "a list of kinds", {*told}.issuperset)
    return _joined(party, table, told, answers)


def _joined(
    party: Party, table: Table, bobs: dict[str, Kind | None], alices: Mapping[str, Kind | None]
) -> SharedColumns:
    """A mere predictor whose kinds differ is set aside. Any other such column stops the job."""
    unlike = {}
    for name in (name for name in alices if bobs[name]):
        column = table.columns[name]
        example = f" such as {column.first_text()!r}" if column.kind is Kind.TEXT else ""
        unlike[name] = (
            f"column {name!r} holds {_plural(column.kind)}{example} in {table.sheet.source}, "
            f"but {_plural(alices[name] if party.is_bob else bobs[name])} at the other party"
        )
        if party.options.literal or name in party.agreed.targets:
            raise InputError(
                f"{unlike[name]}; if they stand for the same categories, Bob can map them with "
                "--partner-label"
            )
    return SharedColumns(
        table,
        {name: kind or alices.get(name) for name, kind in bobs.items()},
        frozenset(name for name in bobs if not bobs[name]),
        frozenset(unlike),
        [f"{own}, so hers is not used" for own in unlike.values() if party.is_bob],
    )


def _plural(kind: Kind | None) -> str:
    return "text" if kind is Kind.TEXT else f"{kind}s"


def larger(party: Party, own: Sequence[int], most: Sequence[int]) -> list[int]:
    """Return the larger of each pair of sizes. Alice learns Bob's, and he only the larger."""
    if party.is_bob:
        party.channel.send_json(list(own))
    with wire.understanding("a list of sizes"):
        pairs = zip(party.channel.receive_json(), own, most, strict=True)
        sizes = [max(wire.whole(theirs, 0, limit), ours) for theirs, ours, limit in pairs]
    if not party.is_bob:
        party.channel.send_json(sizes)
    return sizes


def places(party: Party, column: Column, listed: Sequence[str] | None, length: int) -> Floats:
    """Return each row's place in a list of `length` keys, of which one party names some in
    `listed`: infinity if it is not there, and NaN for a gap. The other party passes None.

    This is PSI, so the list's order is random. The other party learns which of its values are in
    it, and the first how many values that one has, rounded up to a power of two.
    """
    keys = pooling.keys(column)
    distinct = list(dict.fromkeys(keys) if listed is None else listed)
    (count,) = larger(party, [size_class(len(distinct), 64) * (listed is None)], [2 * MAX_ROWS])
    items = prg.random_blocks(count if listed is None else length)
    items[: len(distinct)] = hash_texts(party.session.keys.fresh("labels"), distinct)
    if listed is None:
        found = psi.psi_receiver(party.session, items, sender_items=length)
    else:
        found = np.argsort(psi.psi_sender(party.session, items, receiver_items=count))
    place_of = {
        key: place for key, place in zip(distinct, found, strict=False) if place != psi.ABSENT
    }
    return np.asarray(
        np.array([*(place_of.get(key, np.inf) for key in keys), np.nan])[column.codes]
    )


def agreed_decimals(party: Party, column: Column) -> int:
    own = pooling.decimals(column, as_written=party.is_bob)
    return larger(party, [own], [_MAX_DECIMALS])[0]
