"""Matching records. Each party gets its own rows of the shared records, in one common order.

With IDs this is PSI, after which Bob says which of Alice's published tags he recognised. Both
learn which IDs they share, and nothing about the others. The common order is that of the tags,
which is pseudorandom, so neither learns the order of the other's file.
"""

import hashlib
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Blocks, Rows
from pdi.crypto.primitives.hashing import hash_texts
from pdi.crypto.psi import psi
from pdi.crypto.session import Session
from pdi.errors import InputError
from pdi.protocols.party import Party
from pdi.tables.table import Table


@dataclass(frozen=True)
class SharedRecords:
    """One party's table, and its rows of the records that both have."""

    table: Table
    rows: Rows
    """In the same order of records at both parties."""
    warnings: list[str]


def match(party: Party, table: Table) -> SharedRecords:
    """Both parties call this."""
    session, agreed = party.session, party.agreed
    rows = (
        bob(session, table, agreed.alice_rows)
        if party.is_bob
        else alice(session, table, agreed.bob_rows)
    )
    warnings = _warnings(table, rows, agreed.alice_rows) if party.is_bob else []
    if not party.options.exact_rule:
        rows = in_common_order(table, rows)
    return SharedRecords(table, rows, warnings)


def in_common_order(table: Table, shared: Rows) -> Rows:
    """Shuffle the shared rows by a public function of their IDs, so that every job is alike."""
    names = (str(row) if table.ids is None else table.ids[row] for row in shared.tolist())
    digests = [hashlib.blake2b(name.encode(), digest_size=16).digest() for name in names]
    return shared[np.argsort(np.array(digests, "S16"), kind="stable")]


def alice(session: Session, table: Table, bob_rows: int) -> Rows:
    if table.ids is None:
        return np.arange(table.rows)
    published = psi.psi_sender(session, _items(session, table.ids), receiver_items=bob_rows)
    recognised = session.channel.receive_bits(table.rows).astype(bool)
    return _at_least_one(published[recognised])


def bob(session: Session, table: Table, alice_rows: int) -> Rows:
    if table.ids is None:
        return np.arange(table.rows)
    places = psi.psi_receiver(session, _items(session, table.ids), sender_items=alice_rows)
    shared = np.flatnonzero(places != psi.ABSENT)
    recognised = np.zeros(alice_rows, bool)
    recognised[places[shared]] = True
    session.channel.send_bits(recognised)
    return _at_least_one(shared[np.argsort(places[shared])])


def _items(session: Session, ids: list[str]) -> Blocks:
    return hash_texts(session.keys.fresh("record IDs"), ids)


def _at_least_one(shared: Rows) -> Rows:
    if not len(shared):
        raise InputError("the two files share no ID (IDs are compared as text, so 7 is not 007)")
    return shared


def _warnings(table: Table, shared: Rows, alice_rows: int) -> list[str]:
    """Return Bob's warnings about how the IDs matched."""
    warnings = []
    if 2 * len(shared) < min(table.rows, alice_rows):
        source = table.sheet.source
        warnings.append(f"only {len(shared):,} of the {table.rows:,} IDs in {source} matched")
    return [*warnings, *filter(None, [table.id_hint(shared)])]
