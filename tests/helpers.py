"""Both parties in one process, and the comparison with the reference."""

import csv
import socket
import tempfile
import threading
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from pdi import api
from pdi.backends import Backend
from pdi.crypto.session import ALICE, BOB, Session
from pdi.errors import PeerError
from pdi.method import reference
from pdi.net.channel import Channel
from pdi.options import Options, Strategy
from pdi.tables.table import read_table

ENGINES = [Backend.EMBEDDED, pytest.param(Backend.SEMI2K, marks=pytest.mark.mpspdz)]


def converse(alice, bob, channel_type=Channel, link=None):
    """Call both functions with connected channels; return both results."""
    results, errors = {}, []

    def play(function, connection):
        connection.settimeout(300)
        try:
            with channel_type(connection, link) as channel:
                results[threading.current_thread().name] = function(channel)
        except BaseException as error:
            errors.append(error)

    threads = [
        threading.Thread(target=play, args=(function, end), name=name, daemon=True)
        for function, end, name in zip(
            (alice, bob), socket.socketpair(), ("alice", "bob"), strict=True
        )
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    if errors:  # the cause, before the other party's lost connection
        raise min(errors, key=lambda error: isinstance(error, PeerError))
    return results["alice"], results["bob"]


def in_sessions(alice, bob):
    return converse(lambda c: alice(Session(c, ALICE)), lambda c: bob(Session(c, BOB)))


def as_ints(blocks):
    return [int.from_bytes(block.tobytes(), "little") for block in np.atleast_2d(blocks)]


def seeded_blocks(seed, *shape):
    return np.random.default_rng(seed).integers(0, 1 << 64, (*shape, 2), np.uint64)


def write_csv(path, columns):
    """`columns` maps names to cells; None is a gap."""
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
    return path


def table_of(columns):
    with tempfile.TemporaryDirectory() as directory:
        path = write_csv(Path(directory, "table.csv"), columns)
        return read_table(path, "id" if "id" in columns else None)


def impute(alice, bob, channel_type=Channel, **options):
    """Run a whole job. Return {(row, column name): text} and the report."""
    alice_table, bob_table = table_of(alice), table_of(bob)
    options = {"backend": Backend.EMBEDDED, "id_column": "id" if "id" in bob else None} | options
    _, result = converse(
        lambda channel: api.serve(channel, alice_table),
        lambda channel: api.impute(channel, bob_table, Options(**options)),
        channel_type,
    )
    names = list(bob)
    return {(row, names[index]): text for (row, index), text in result.fills.items()}, result.report


def typed(cells):
    try:
        return [None if cell is None else Decimal(str(cell)) for cell in cells]
    except InvalidOperation:
        return list(cells)


def pooled(alice, bob):
    """Return Bob's records with Alice's columns beside his, missing where she lacks the record."""
    count = len(next(iter(bob.values())))
    position = {key: row for row, key in enumerate(alice.get("id", range(count)))}
    rows = [position.get(key) for key in bob.get("id", range(count))]
    columns = {
        name: [None if r is None else cells[r] for r in rows] for name, cells in alice.items()
    }
    columns = {name: typed(cells) for name, cells in (columns | bob).items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def assert_matches_reference(alice, bob, *, radii, strategy=None, columns=(), **options):
    fills, report = impute(alice, bob, radii=radii, strategy=strategy, columns=columns, **options)
    table = pooled(alice, bob)
    gaps = [
        (r, name) for name in columns or bob for r, row in enumerate(table) if row[name] is None
    ]
    assert set(fills) <= set(gaps)
    assert (report["cells_filled"], report["cells_unfilled"]) == (
        len(fills),
        len(gaps) - len(fills),
    )
    for row, name in gaps:
        values = reference.neighbour_values(table, table[row], name, radii)
        text = fills.get((row, name))
        if not values:
            assert text is None
            continue
        numeric = isinstance(values[0], Decimal)
        answer = Decimal(text) if numeric else text
        if strategy is Strategy.SAMPLE:
            assert answer in values
        elif strategy is Strategy.MODE or not numeric:
            assert answer == reference.mode(values)
        else:
            known = [other[name] for other in table if other[name] is not None]
            decimals = max(0, *(-value.as_tuple().exponent for value in known))
            assert Fraction(answer) == reference.mean(values, decimals)
            assert -answer.as_tuple().exponent == decimals
    return fills, report
