"""Inner products, compaction and lookups, against the same in the clear."""

import numpy as np
import pytest
from support.helpers import in_sessions, seeded_blocks

from pdi.crypto.primitives import bits
from pdi.crypto.sharing import compaction, lookup
from pdi.rules.radius.vertical import inner_products, queries
from pdi.rules.radius.vertical.inner_products import Terms, Tiling
from pdi.rules.radius.vertical.packing import Packing

LIMB = (1 << 32) - 1
FORMS = {
    "mean": ([1, LIMB], [17, 49]),
    "three limbs": ([1, LIMB, LIMB, LIMB], [11, 43, 43, 43]),
    "mode": ([1] * 20, [11] * 20),
    "weighted": ([15, 15 * 1023, 1], [17, 27, 17]),
    "shares narrower than the fields": ([1, LIMB], [3, 35]),
}


def shared_sums(layout, marks, terms, own_marks=None):
    def bits_of(matrix):
        return None if matrix is None else lambda lanes, rows: matrix[lanes, rows]

    def terms_of(lanes, rows):
        return Terms(terms.sets[:, rows], terms.taken[lanes, rows])

    def hold(session):
        before = session.channel.bytes
        shares = inner_products.holder(session, layout, terms_of, bits_of(own_marks))
        return shares, session.channel.bytes - before

    hers = marks if own_marks is None else marks ^ own_marks
    first, (second, traffic) = in_sessions(
        lambda session: inner_products.chooser(session, layout, bits_of(hers)), hold
    )
    masks = bits.masks(layout.packing.widths)
    assert ((first + second - (terms.whole() * marks[..., None]).sum(axis=1)) & masks == 0).all()
    return traffic


def random_terms(random, largest, lanes, rows):
    sets = random.integers(0, np.array(largest) + 1, (3, rows, len(largest))).astype(np.uint64)
    sets[0] = largest  # the first lane fills every field to its brim
    taken = random.integers(0, 3, (lanes, rows)).astype(np.uint16)
    taken[0] = 0
    return Terms(sets, taken)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rows", [1, 127, 1025])
def test_inner_products(monkeypatch, form, rows):
    monkeypatch.setattr(inner_products, "WORDS_PER_TILE", 600)
    monkeypatch.setattr(inner_products, "TILES_AHEAD", 2)
    random, groups = np.random.default_rng(rows), np.array([0, 1, 1, 2, 3, 3, 3, 4, 4, 5])
    marks = (random.random((6, rows)) < 0.6)[groups]
    marks[0] = True
    terms = random_terms(random, FORMS[form][0], len(groups), rows)
    shared_sums(Tiling(Packing(*FORMS[form]), rows, groups), marks, terms)


def test_inner_products_with_shared_bits():
    random = np.random.default_rng(0)
    marks, own = random.random((2, 9, 300)) < 0.5
    terms = random_terms(random, FORMS["mean"][0], 9, 300)
    shared_sums(Tiling(Packing(*FORMS["mean"]), 300, np.arange(9)), marks, terms, own)


def test_a_mean_costs_six_bytes_a_pair_and_lanes_of_one_group_less():
    random, packing, lanes, rows = np.random.default_rng(0), Packing(*FORMS["mean"]), 64, 2800
    marks, terms = np.ones((lanes, rows), bool), random_terms(random, [1, LIMB], lanes, rows)
    apart, together = (
        shared_sums(Tiling(packing, rows, np.arange(lanes) // size), marks, terms) / marks.size
        for size in (1, 4)
    )
    assert 6 < together < 6.35 < apart < 6.6


@pytest.mark.parametrize("widths", [[13, 45, 64], None])
@pytest.mark.parametrize(("rows", "kept"), [(1, 1), (3, 1), (64, 1), (129, 65), (129, 128)])
def test_compaction(monkeypatch, widths, rows, kept):
    monkeypatch.setattr(compaction, "_FIELDS_AT_ONCE", 2 * rows)
    first, second = seeded_blocks(rows, rows, 3).transpose(2, 0, 1)
    picks = [np.sort(np.random.default_rng(0).choice(rows, kept, replace=False))]
    picks += [np.arange(kept), np.arange(rows - kept, rows)]
    hers, his = in_sessions(
        lambda s: [compaction.holder(s, first, kept, widths) for _ in picks],
        lambda s: [compaction.chooser(s, second, pick, widths) for pick in picks],
    )
    for pick, left, right in zip(picks, hers, his, strict=True):
        if widths:
            assert not ((left + right - (first + second)[pick]) & bits.masks(widths)).any()
        else:
            assert (left ^ right == (first ^ second)[pick]).all()


@pytest.mark.parametrize("xor", [False, True])
@pytest.mark.parametrize(("entries", "wanted"), [(1, 1), (129, 0), (20_000, 90)])
def test_a_lookup_gives_a_lane_per_query(monkeypatch, entries, wanted, xor):
    monkeypatch.setattr(lookup, "WORDS_PER_HINT", 30_000)
    monkeypatch.setattr(lookup, "HINTS_AHEAD", 1)
    layout = lookup.Layout(entries, min(entries, 100), [64, 64, 9], xor)
    table = seeded_blocks(0, entries, 3)[..., 0]
    asked = np.random.default_rng(0).choice(entries, wanted, replace=False)
    hers, (his, lanes) = in_sessions(
        lambda s: lookup.sender(s, layout, lambda part: table[part]),
        lambda s: lookup.receiver(s, layout, asked),
    )
    found, masks = hers ^ his if xor else hers + his, bits.masks(layout.widths)
    assert len(hers) == len(his) == layout.queries
    assert (found[lanes] & masks == table[asked] & masks).all()
    assert not np.isin(np.delete(found, lanes, axis=0)[:, 0], table[:, 0]).any()


def test_a_lookup_masks_equal_entries_differently():
    layout, hints = lookup.Layout(3000, 4, [64]), []

    def receive(session):
        read = session.channel.receive
        session.channel.receive = lambda *shape: hints.append(read(*shape)) or hints[-1]
        return lookup.receiver(session, layout, np.arange(4))

    in_sessions(lambda s: lookup.sender(s, layout, lambda _: np.zeros((3000, 1), "u8")), receive)
    (hint,) = (message for message in hints if message.shape == (9000, 8))
    assert len(np.unique(hint.view(np.uint64))) == 9000


def test_repeating_a_record_does_not_make_a_tile_larger():
    lanes = queries.known_to_both(np.zeros(100_000, np.int64), None)
    tiles = list(Tiling(Packing(*FORMS["mean"]), 127, lanes.groups).tiles())
    assert sum(some.size for some, _ in tiles) == 100_000
    assert max(some.size for some, _ in tiles) * 127 <= inner_products.WORDS_PER_TILE
