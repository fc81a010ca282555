import numpy as np
import pytest
from support.helpers import as_ints, in_sessions, seeded_blocks

from pdi.crypto.primitives import bits
from pdi.crypto.psi import cuckoo, oprf, psi
from pdi.crypto.psi.circuit_psi import CircuitPsi
from pdi.crypto.sharing import lookup

pytestmark = pytest.mark.usefixtures("reused_base_ots")
SIZES = [
    (0, 5, 0),
    (5, 0, 0),
    (1, 1, 1),
    (1, 1, 0),
    (127, 129, 50),
    (129, 6, 6),
    (900, 60_000, 700),
]


def overlapping(senders, receivers, common):
    """The sender's last `common` items are the receiver's first."""
    items = seeded_blocks(0, senders + receivers - common)
    return items[:senders], items[senders - common :]


@pytest.mark.parametrize(("senders", "receivers", "common"), SIZES)
def test_psi(senders, receivers, common):
    sent, own = overlapping(senders, receivers, common)
    order, places = in_sessions(
        lambda s: psi.psi_sender(s, sent, receiver_items=receivers),
        lambda s: psi.psi_receiver(s, own, sender_items=senders),
    )
    assert (places[common:] == psi.ABSENT).all()
    assert (sent[order[places[:common]]] == own[:common]).all()
    assert senders < 100 or (order != np.arange(senders)).any()


@pytest.mark.parametrize(("senders", "receivers", "common"), SIZES)
def test_opprf(senders, receivers, common):
    programmed, asked = overlapping(senders, receivers, common)
    values = oprf.shortened(seeded_blocks(1, senders), 9)
    _, results = in_sessions(
        lambda s: oprf.Sender(s, receiver_keys=receivers).program(programmed, values, 9),
        lambda s: oprf.Receiver(s, asked).programmed(sender_keys=senders, size=9),
    )
    assert (results[:common] == values[senders - common :]).all()
    assert len({*as_ints(results), *as_ints(values)}) == senders + receivers - common


@pytest.mark.parametrize(("sets", "capacity"), [(1, 1), (2, 3), (3, 4), (5, 129)])
def test_circuit_psi(sets, capacity):
    sent, own = seeded_blocks(2, 2, sets, capacity)
    common = np.arange(sets * capacity).reshape(sets, capacity) % 3 == 0
    own[common] = sent[:, ::-1][common]
    theirs, (ours, occupants) = in_sessions(
        lambda s: CircuitPsi(s, sets, capacity).send(sent),
        lambda s: CircuitPsi(s, sets, capacity).receive(own, capacity),
    )
    equal = (theirs.tags == ours.tags).all(axis=1).reshape(occupants.shape)
    expected = np.take_along_axis(common, occupants, axis=1) & (occupants != cuckoo.EMPTY)
    assert (equal == expected).all()
    assert equal.sum() == common.sum()
    assert ours.bits == theirs.bits >= 40 + np.log2(occupants.size)


def test_circuit_psi_gives_a_bins_tag_only_to_the_one_query_for_that_bin(monkeypatch):
    sent = seeded_blocks(4, 1, 3)  # three items have three bins, and each item may be in each

    def all_keys_of_the_first_bin(tables, items):
        keys, bins = tables.candidates(items)
        return keys[bins == 0], np.arange(3)

    monkeypatch.setattr(cuckoo.CuckooTables, "fill", all_keys_of_the_first_bin)
    theirs, (ours, _) = in_sessions(
        lambda s: CircuitPsi(s, 1, 3).send(sent), lambda s: CircuitPsi(s, 1, 3).receive(sent, 3)
    )
    assert (ours.tags == theirs.tags[0]).all(axis=1).tolist() == [True, False, False]


@pytest.mark.parametrize("xor", [False, True])
@pytest.mark.parametrize(
    ("entries", "queries", "wanted"), [(1, 1, [0]), (5, 4, []), (129, 9, [128, 0, 64, 63, 7])]
)
def test_lookup(monkeypatch, entries, queries, wanted, xor):
    monkeypatch.setattr(lookup, "WORDS_PER_HINT", 64 * 6)
    widths = [3, 64, 49, 64]
    table = seeded_blocks(3, entries, 2).reshape(entries, 4) & bits.masks(widths)
    layout = lookup.Layout(entries, queries, widths, xor)
    theirs, (ours, bins) = in_sessions(
        lambda s: lookup.sender(s, layout, lambda part: table[part]),
        lambda s: lookup.receiver(s, layout, np.array(wanted, int)),
    )
    joined = (theirs ^ ours if xor else theirs + ours) & bits.masks(widths)
    assert joined[bins].tolist() == table[wanted].tolist()
    assert not np.isin(ours[:, 1], table[:, 1]).any()


def test_tags_that_agree_in_their_first_word_are_still_told_apart():
    own, published = np.array([[5, 9], [5, 2], [1, 7]], np.uint64), np.array([[5, 2], [5, 3]], "u8")
    order = psi._ascending(own)
    assert order.tolist() == [2, 1, 0]
    places = np.full(len(own), psi.ABSENT)
    psi._merge(own[order], order, published, places)
    assert places[order].tolist() == [psi.ABSENT, 0, psi.ABSENT]
