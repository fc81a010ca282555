"""Inner products, compaction and lookups, against the same in the clear."""

from functools import partial

import numpy as np
import pytest
from support.helpers import in_sessions, seeded_blocks

from pdi.config.choices import Strategy
from pdi.crypto.primitives import bits
from pdi.crypto.sharing import compaction, lookup
from pdi.rules.radius.tallies import Shape
from pdi.rules.radius.vertical import inner_products
from pdi.rules.radius.vertical.queries import Inputs

pytestmark = pytest.mark.usefixtures("reused_base_ots")
FORMS = {
    "mean": Shape(Strategy.MEAN, 1, 17),
    "three limbs": Shape(Strategy.MEAN, 3, 11),
    "mode": Shape(Strategy.MODE, 20, 11),
    "short limbs": Shape(Strategy.MEAN, 4, 17, limb_bits=10),
    "shares narrower than the fields": Shape(Strategy.MEAN, 1, 3),
}


def shared_sums(shape, lanes, rows, *, hidden=False):
    """Check the sums, and return the bytes for each pair of a lane and a row."""
    random, voting = np.random.default_rng(rows), shape.strategy is Strategy.MODE
    top = shape.size if voting else 1 << shape.limb_bits
    values = random.integers(0, top, (3, rows, 1 if voting else shape.size), np.uint32)
    columns = random.integers(0, 3, lanes)
    hers, his, masks = random.random((3, lanes, rows)) < 0.8
    values[0], columns[0], hers[0], his[0] = top - 1, 0, True, True  # this fills each field up
    masks &= hidden

    def bits_of(matrix):
        return lambda some, part: matrix[some, part]

    def play(inputs, session):
        before = session.channel.bytes
        shares = inner_products.tallies(session, inputs, np.arange(lanes), rows)
        return shares, session.channel.bytes - before

    (first, _), (second, traffic) = in_sessions(
        partial(play, Inputs.of_alice(shape, bits_of(hers ^ masks), lanes, rows)),
        partial(play, Inputs(shape, bits_of(masks), bits_of(his), values, columns)),
    )
    for shares, column, near in zip(first + second, columns, hers & his, strict=True):
        own = values[column, near].astype(np.uint64)
        sums = (
            np.bincount(own[:, 0].astype(int), minlength=top) if voting else [len(own), *own.sum(0)]
        )
        assert not ((shares - np.array(sums, np.uint64)) & bits.masks(shape.widths)).any()
    return traffic / hers.size


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rows", [1, 127, 1025])
def test_inner_products(monkeypatch, form, rows):
    monkeypatch.setattr(inner_products, "WORDS_PER_TILE", 600)
    monkeypatch.setattr(inner_products, "TILES_AHEAD", 2)
    shared_sums(FORMS[form], 10, rows)


def test_inner_products_with_shared_bits():
    shared_sums(FORMS["mean"], 9, 300, hidden=True)


def test_a_mean_costs_six_bytes_a_pair():
    assert 6 < shared_sums(FORMS["mean"], 64, 2800) < 6.5


@pytest.mark.parametrize("widths", [[13, 45, 64], None])
@pytest.mark.parametrize(("rows", "kept"), [(1, 1), (3, 1), (64, 1), (129, 65), (129, 128)])
def test_compaction(monkeypatch, widths, rows, kept):
    monkeypatch.setattr(compaction, "_FIELDS_AT_ONCE", 2 * rows)
    first, second = seeded_blocks(rows, rows, 3).transpose(2, 0, 1)
    picks = [np.sort(np.random.default_rng(0).choice(rows, kept, replace=False))]
    picks += [np.arange(kept), np.arange(rows - kept, rows)]
    hers, his = in_sessions(
        lambda s: [compaction.compacted(s, first, kept, widths) for _ in picks],
        lambda s: [compaction.compacted(s, second, pick, widths) for pick in picks],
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


@pytest.mark.own_base_ots
def test_a_lookup_masks_equal_entries_differently():
    layout, hints = lookup.Layout(3000, 4, [64]), []

    def receive(session):
        read = session.channel.receive
        session.channel.receive = lambda *shape: hints.append(read(*shape)) or hints[-1]
        return lookup.receiver(session, layout, np.arange(4))

    in_sessions(lambda s: lookup.sender(s, layout, lambda _: np.zeros((3000, 1), "u8")), receive)
    (hint,) = (message for message in hints if message.shape == (9000, 8))
    assert len(np.unique(hint.view(np.uint64))) == 9000
