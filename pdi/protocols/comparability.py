"""Noticing that the parties of a horizontal split use different units or labels in a column.

For each column, a party describes its values twice. Its *typical* items are its common labels or,
for a measurement, the cell of a logarithmic grid in which its median lies. Its *accepted* items
are its commonest labels, and the cells from its first to its last decile. The parties disagree if
each has a typical item that the other does not accept. So it is no disagreement that one party
lacks some of the other's labels, or that its range lies within the other's.

Each direction is one subset test. The accepting party programs an OPPRF so that, in each of the
other's slots, any accepted item gives that slot's random secret. The other party evaluates it at
its typical items, and sees only random values. Their XOR equals that of the secrets exactly if all
the items are accepted, and PSI tells Alice whether it does.

Alice thus learns two bits for a column, and tells Bob one: whether they disagree. The traffic is
about 5 kB for a column, whatever its values. Where Bob has her model, he makes the same test alone.
"""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Blocks, Floats, Mask, Words
from pdi.crypto.primitives import prg
from pdi.crypto.primitives.hashing import hash_texts
from pdi.crypto.psi import oprf, psi
from pdi.crypto.session import Session
from pdi.tables.column import Column, key
from pdi.tables.kinds import Kind
from pdi.tables.table import Table

_SLOTS = 8
_LABELS = 24
_CELLS = 96
_CELLS_PER_DOUBLING = 4
_PROGRAMMED = _SLOTS * (_LABELS + 1) + _CELLS
_SECRET_BYTES = 7
MIN_MEASUREMENTS = 8
_MIN_LABELLED = 20
_MIN_COUNT = 5
_MIN_SHARE = 0.05
_FEW_VALUES = 10
_UNUSED = "unused"
"""The item in a slot that is not needed. It is always accepted."""


@dataclass(frozen=True)
class Profile:
    """With no typical item, a party raises no objection to any values of the other's."""

    typical: Sequence[str] = ()
    labels: Sequence[str] = ()
    cells: Sequence[str] = ()

    def objects_to(self, other: "Profile") -> bool:
        return not {*self.typical} <= {*other.labels, *other.cells}


def profile(column: Column, peer_rows: int, min_records: int = 0) -> Profile:
    """No item rests on fewer than `min_records` rows."""
    known = int(column.known.sum())
    if column.kind not in (Kind.NUMBER, Kind.TEXT) or known < max(MIN_MEASUREMENTS, min_records):
        return Profile()
    values = (column.codes if column.numbers is None else column.numbers + 0.0)[column.known]
    levels, first, counts = np.unique(values, return_index=True, return_counts=True)
    meanings = column.value_labels if column.categorical else {}
    top = np.argsort(-counts, kind="stable")[: _LABELS // 2 if meanings else _LABELS]
    top = top[counts[top] >= min_records]
    labels = [
        f"label {key(column.labels[level]) if column.numbers is None else level}"
        for level in levels[top].tolist()
    ]
    if meanings:
        # The code 1 may mean "male" at one site and "female" at the other. The bare codes are
        # accepted too, from a peer whose file does not say what they mean.
        written = (column.labels[code] for code in column.codes[column.known][first[top]].tolist())
        meant = (key(meanings.get(text, "")) for text in written)
        labels = [*map(" ".join, zip(labels, meant, strict=True)), *labels]
    median, cells = (
        ([], []) if column.numbers is None else _cells(values.astype(float), min_records)
    )
    if not column.categorical and (len(levels) > _FEW_VALUES or known < _MIN_LABELLED):
        return Profile(median, labels, cells)
    # A label is common only if the peer would hardly lack it by chance, even with many gaps.
    shares = counts[top] / known
    common = (counts[top] >= _MIN_COUNT) & (shares >= _MIN_SHARE) & (known >= _MIN_LABELLED)
    common &= (1 - shares) ** (peer_rows / 2) < 0.02
    return Profile(labels[: min(int(common.sum()), _SLOTS)], labels, cells)


def _cells(values: Floats, min_records: int) -> tuple[list[str], list[str]]:
    """Return the median's cell, and the accepted ones. Zero is the same in most units."""
    values = np.sort(values[values != 0])
    if len(values) < max(MIN_MEASUREMENTS, 2 * min_records):
        return [], []
    cut = max(len(values) // 10, min_records - 1)
    low, middle, high = values[[cut, len(values) // 2, -1 - cut]].tolist()
    if low > 0 or high < 0:
        first, last = sorted((_cell(low), _cell(high)))
        near = sorted(range(first - 1, last + 2), key=lambda cell: abs(cell - _cell(middle)))
        cells = [(low > 0, cell) for cell in near[:_CELLS]]
    else:
        cells = [(end > 0, _cell(end) + 1 - k) for end in (low, high) for k in range(_CELLS // 2)]
    return [f"cell {middle > 0, _cell(middle)}"], [f"cell {cell}" for cell in cells]


def _cell(value: float) -> int:
    return int(np.floor(_CELLS_PER_DOUBLING * np.log2(abs(value))))


def vouched(table: Table) -> set[str]:
    """Return the columns of which Bob has said that they are comparable."""
    return {name for name, own in table.sheet.reading.partners().items() if own.same_unit}


def warnings(table: Table, differing: Sequence[str], *, pooled_anyway: bool = False) -> list[str]:
    fate = "the paper's rule pools them all the same" if pooled_anyway else "hers are not used"
    found = []
    for categorical, cause, option in (
        (False, "ranges do not overlap, so the units may differ", "--partner-unit {}=FACTOR"),
        (True, "labels differ", "--partner-label {}=HIS=HERS"),
    ):
        if names := [n for n in differing if table.columns[n].categorical == categorical]:
            first = shlex.quote(names[0])
            found.append(
                f"in column{'s' * (len(names) > 1)} {', '.join(map(repr, names))}, the values of "
                f"{table.sheet.source} are unlike Alice's: the {cause}, and {fate}. Map "
                f"them with {option.format(first)}, or give --partner-unit {first}=1 if they are "
                "comparable as they are"
            )
    return found


def alice(session: Session, profiles: Sequence[Profile]) -> Mask:
    """Return, for each column, whether the parties disagree."""
    sums = _accept(session, profiles), _offer(session, profiles)
    items = _as_items(session, sums)
    found = psi.psi_receiver(session, items, sender_items=len(items))
    disagree = (found == psi.ABSENT).reshape(2, -1).all(axis=0)
    session.channel.send_bits(disagree)
    return np.asarray(disagree)


def bob(session: Session, profiles: Sequence[Profile]) -> Mask:
    sums = _offer(session, profiles), _accept(session, profiles)
    items = _as_items(session, sums)
    psi.psi_sender(session, items, receiver_items=len(items))
    return session.channel.receive_bits(len(profiles)).astype(bool)


def _offer(session: Session, profiles: Sequence[Profile]) -> Words:
    """Return, for each column, the XOR of the OPPRF's values at this party's typical items."""
    texts = [
        f"{column} {slot} {item}"
        for column, own in enumerate(profiles)
        for slot, item in enumerate([*own.typical, *[_UNUSED] * _SLOTS][:_SLOTS])
    ]
    receiver = oprf.Receiver(session, hash_texts(session.keys.fresh("profile"), texts))
    values = receiver.programmed(sender_keys=len(profiles) * _PROGRAMMED, size=_SECRET_BYTES)
    return np.asarray(np.bitwise_xor.reduce(values.reshape(-1, _SLOTS), axis=1))


def _accept(session: Session, profiles: Sequence[Profile]) -> Words:
    """Return, for each column, the XOR of the secrets of its slots."""
    entries = {
        f"{column} {slot} {item}": column * _SLOTS + slot
        for column, own in enumerate(profiles)
        for slot in range(_SLOTS)
        for item in (_UNUSED, *own.labels, *(() if slot else own.cells))
    }
    keys = prg.random_blocks(len(profiles) * _PROGRAMMED)
    keys[: len(entries)] = hash_texts(session.keys.fresh("profile"), list(entries))
    secrets = oprf.shortened(prg.random_words(len(profiles) * _SLOTS, 1), _SECRET_BYTES)
    values = prg.random_words(len(keys), 1)
    values[: len(entries)] = secrets[list(entries.values())]
    oprf.Sender(session, receiver_keys=len(secrets)).program(keys, values, _SECRET_BYTES)
    return np.asarray(np.bitwise_xor.reduce(secrets.reshape(-1, _SLOTS), axis=1))


def _as_items(session: Session, sums: tuple[Words, Words]) -> Blocks:
    texts = [f"{place} {value}" for place, value in enumerate(np.concatenate(sums).tolist())]
    return hash_texts(session.keys.fresh("subset tests"), texts)
