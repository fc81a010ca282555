"""Both parties in one process, and the comparison with the reference."""

import csv
import socket
import tempfile
import threading
from decimal import Context, Decimal, InvalidOperation
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdi.config.backends import Backend
from pdi.config.choices import Split, Strategy
from pdi.config.options import Options
from pdi.crypto.session import ALICE, BOB, Session
from pdi.errors import PeerError
from pdi.hooks import Checkpoint, Watcher
from pdi.job import api
from pdi.net.channel import Channel
from pdi.rules.radius import reference
from pdi.schema.prepare import prepare
from pdi.tables.table import read_table

ENGINES = [Backend.EMBEDDED, pytest.param(Backend.SEMI2K, marks=pytest.mark.mpspdz)]


def variant(backend, access, protocol, **more):
    marks = [pytest.mark.mpspdz] if backend.machine else []
    options = {"backend": backend, "access": access, "protocol": protocol} | more
    return pytest.param(options, marks=marks, id=f"{backend}-{access}-{protocol}")


def converse(alice, bob, channel_type=Channel, link=None):
    """Call both functions with connected channels; return both results."""
    results, errors = {}, []

    def play(function, connection):
        connection.settimeout(120)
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
        raise min(errors, key=lambda e: (isinstance(e, PeerError), "connection" in str(e)))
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


def columns_of(frame):
    return {name: [None if pd.isna(cell) else cell for cell in frame[name]] for name in frame}


def table_of(columns):
    with tempfile.TemporaryDirectory() as directory:
        path = write_csv(Path(directory, "table.csv"), columns)
        return read_table(path, "id" if "id" in columns else None)


def run_job(alice, bob, channel_type=Channel, hook=None, save=None, checkpoint=None, **options):
    alice_table, bob_table = table_of(alice), table_of(bob)
    options = {"backend": Backend.EMBEDDED, "id_column": "id" if "id" in bob else None} | options
    options, saving = Options(**options), {"save": save} if save else {}
    return converse(
        lambda channel: api.serve(channel, alice_table, options.split, hook),
        lambda channel: bob_of(bob_table, options, checkpoint, **saving).impute(channel),
        channel_type,
    )[1]


def bob_of(table, options, checkpoint=None, watcher=None, **more):
    """Return Bob's side of an exact job with one partner."""
    prepared = prepare(table, api.effective(options))
    return api.Bob(prepared, checkpoint or Checkpoint(), watcher or Watcher(), **more)


def by_name(bob, fills):
    return {(row, list(bob)[index]): text for (row, index), text in fills.items()}


def impute(alice, bob, channel_type=Channel, **options):
    """Run a whole job. Return {(row, column name): text} and the report."""
    result = run_job(alice, bob, channel_type, **options)
    return by_name(bob, result.fills), result.report


def transcript(alice, bob, **options):
    """Return each party's messages in order, and the report."""
    sent = {"alice": [], "bob": []}

    class Recorder(Channel):
        def send(self, payload, *, envelope=b""):
            if not envelope:  # TCP cuts MP-SPDZ's stream into pieces at will
                data = payload if isinstance(payload, bytes) else payload.tobytes()
                sent[threading.current_thread().name].append(data)
            super().send(payload, envelope=envelope)

    _, report = impute(alice, bob, Recorder, **options)
    return sent, report


def sizes(sent):
    return {party: [len(message) for message in messages] for party, messages in sent.items()}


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


def stacked(alice, bob):
    """Return Bob's records and then Alice's, under his names and with text in lower case."""
    hers = {name.casefold(): cells for name, cells in alice.items()}
    absent = [None] * len(next(iter(alice.values())))
    columns = {
        name: typed([*cells, *hers.get(name.casefold(), absent)]) for name, cells in bob.items()
    }
    return [
        {
            name: cell.casefold() if isinstance(cell, str) else cell
            for name, cell in zip(columns, row, strict=True)
        }
        for row in zip(*columns.values(), strict=True)
    ]


def decimals_of(table, bob_rows, name):
    """Trailing zeros count in Bob's rows only."""
    values = [
        row[name] if number < bob_rows else row[name].normalize(Context(prec=99))
        for number, row in enumerate(table)
        if row[name] is not None
    ]
    return max(0, *(-value.as_tuple().exponent for value in values))


def assert_matches_reference(alice, bob, *, radii, strategy=None, columns=(), **options):
    fills, report = impute(alice, bob, radii=radii, strategy=strategy, columns=columns, **options)
    horizontal = options.get("split") is Split.HORIZONTAL
    table, rows = (stacked if horizontal else pooled)(alice, bob), report["rows"]["bob"]
    gaps = [
        (row, name) for name in columns or bob for row in range(rows) if table[row][name] is None
    ]
    assert set(fills) <= set(gaps)
    assert (report["cells_filled"], report["cells_unfilled"]) == (
        len(fills),
        len(gaps) - len(fills),
    )
    hers = table[rows:] if horizontal else table
    if not horizontal and "id" in bob:
        ids = set(alice["id"])
        hers = [row for row, key in zip(table, bob["id"], strict=True) if key in ids]
    for row, name in gaps:
        values = reference.neighbour_values(table, table[row], name, radii)
        text = fills.get((row, name))
        if (least := options.get("min_neighbours")) and (horizontal or table[row] in hers):
            values *= len(reference.neighbour_values(hers, table[row], name, radii)) >= least
        if not values:
            assert text is None
            continue
        numeric = isinstance(values[0], Decimal)
        answer = Decimal(text) if numeric else text.casefold() if horizontal else text
        if strategy is Strategy.SAMPLE:
            assert answer in values
        elif not numeric:
            assert answer == reference.mode(values, reference.label_hash if horizontal else None)
        elif strategy is Strategy.MODE or report["columns"][name]["strategy"] == "mode":
            assert answer == reference.mode(values)
        else:
            decimals = decimals_of(table, rows, name)
            assert Fraction(answer) == reference.mean(values, decimals)
            assert "e" in text.casefold() or -answer.as_tuple().exponent == decimals
    return fills, report
