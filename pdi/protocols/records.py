"""Matching records. Each party gets its own rows of the shared records, in one common order.

With IDs this is PSI, after which Bob says which of Alice's published tags he recognised. Both
learn which IDs they share, and nothing about the others. The common order is that of the tags,
which is pseudorandom, so neither learns the order of the other's file.

Bob may have several rows for an ID. He tells Alice how many he has for each shared one, and her
row for that ID is then repeated as often.
"""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from pdi.arrays import Blocks, Rows
from pdi.crypto.primitives import prg
from pdi.crypto.primitives.hashing import hash_texts
from pdi.crypto.psi import psi
from pdi.crypto.session import Session
from pdi.errors import InputError, RefusedError
from pdi.protocols import wire
from pdi.protocols.party import Party
from pdi.tables import ids
from pdi.tables.table import Table


@dataclass(frozen=True)
class SharedRecords:
    """One party's table, and its rows of the records that both have."""

    table: Table
    rows: Rows
    """In the same order of records at both parties. Alice's may repeat a row, and Bob's never."""
    warnings: list[str]


def match(party: Party, table: Table, asked: Rows | None = None) -> SharedRecords:
    """Both parties call this. If Bob names some `asked` rows, he offers only those, and it is no
    error that Alice has none of them."""
    session, agreed, options = party.session, party.agreed, party.options
    whole, needed = table, asked is None
    table = whole if asked is None else whole.ids_of(asked)
    if not party.is_bob:
        table.require_distinct_ids()
    compared = table
    if table.ids is not None and options.loose_ids:
        compared = replace(table, ids=ids.loosened(table.ids))
    if party.is_bob:
        rows = bob(session, compared, agreed.alice_rows)
    else:
        repeats = options.min_neighbours <= 1 or all(r.COUNTS_IDS_ONCE for r in agreed.rules)
        rows = alice(session, compared, agreed.bob_rows, repeats=repeats)
    if not len(rows):
        if party.is_bob:
            wire.send(party.channel, needed)
        else:
            needed = wire.receive(party.channel, bool, "whether the job goes on")
        if needed:
            raise InputError(_nothing_shared(table, loose=options.loose_ids))
    warnings = _warnings(party, table, compared, rows) if party.is_bob else []
    if not options.literal:
        rows = in_common_order(compared, rows)
    return SharedRecords(whole, rows if asked is None else asked[rows], warnings)


def in_common_order(table: Table, shared: Rows) -> Rows:
    """Shuffle the shared rows by a public function of their IDs, so that every job is alike."""
    names = (str(row) if table.ids is None else table.ids[row] for row in shared.tolist())
    digests = [hashlib.blake2b(name.encode(), digest_size=16).digest() for name in names]
    return shared[np.argsort(np.array(digests, "S16"), kind="stable")]


def alice(session: Session, table: Table, bob_rows: int, *, repeats: bool = True) -> Rows:
    """`repeats` says whether Bob may have several rows for one of hers."""
    if table.ids is None:
        return np.arange(table.rows)
    published = psi.psi_sender(session, _items(session, table.ids), receiver_items=bob_rows)
    told = session.channel.receive_bits(table.rows + 1).astype(bool)
    rows: Rows = published[told[:-1]]
    if not told[-1]:  # the last bit says whether he has several rows for any ID
        return rows
    counts = session.channel.receive((len(rows),), np.uint32).astype(np.int64)
    with wire.understanding("numbers of rows"):
        wire.require(bool(counts.all() and counts.sum() <= bob_rows))
    if not repeats:
        raise RefusedError(
            "Bob has several rows for one ID, which under this rule does not go with a minimum of "
            "neighbours: copies of one of Alice's records would count as several"
        )
    return np.repeat(rows, counts)


def bob(session: Session, table: Table, alice_rows: int) -> Rows:
    if table.ids is None:
        return np.arange(table.rows)
    codes, distinct = ids.numbered(table.ids)
    items = _items(session, distinct)
    if spare := table.rows - len(distinct):  # Alice is not to learn how many IDs he has
        items = np.concatenate((items, prg.random_blocks(spare)))
    places = psi.psi_receiver(session, items, sender_items=alice_rows)[codes]
    shared = np.flatnonzero(places != psi.ABSENT)
    counts = np.bincount(places[shared], minlength=alice_rows)
    session.channel.send_bits(np.append(counts > 0, counts.max() > 1))
    if counts.max() > 1:
        session.channel.send(counts[counts > 0].astype(np.uint32))
    return shared[np.argsort(places[shared], kind="stable")]


def _items(session: Session, texts: list[str]) -> Blocks:
    return hash_texts(session.keys.fresh("record IDs"), texts)


def _nothing_shared(table: Table, *, loose: bool) -> str:
    message = "the two files share no ID"
    if not loose:
        message += f" (IDs are compared as text, so 7 is not 007); {ids.LOOSE_HINT}"
    if len(table.key) > 1:
        message += "; both parties must name the key's columns in the same order"
    return message


def _warnings(party: Party, table: Table, compared: Table, shared: Rows) -> list[str]:
    """Return Bob's warnings about how the records were matched."""
    source, loose = table.sheet.source, party.options.loose_ids
    if table.ids is None or compared.ids is None:
        return []
    warnings = []
    if loose and (exact := ids.kept_exact(compared.ids)):
        warnings.append(
            f"{len(exact):,} IDs in {source}, such as {exact[0]!r}, differ from another only in "
            "spelling, so --loose-ids cannot tell whose they are"
        )
    hint = None if loose else table.id_hint(shared)
    if 2 * len(shared) < min(table.rows, party.agreed.alice_rows):
        advice = "" if loose or hint else f"; {ids.LOOSE_HINT}"
        warnings.append(
            f"only {len(shared):,} of the {table.rows:,} IDs in {source} matched{advice}"
        )
    return [*warnings, *filter(None, [hint])]
