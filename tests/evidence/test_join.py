"""The hidden join against plain sums, and what its messages and shares show."""

from types import SimpleNamespace

import numpy as np
import pytest
from support.backends import in_domains
from support.helpers import converse

from pdi.config.backends import LISTED, Backend, Domain
from pdi.crypto.session import ALICE, BOB, Session
from pdi.engines import backends
from pdi.errors import InputError
from pdi.evidence.totals import join
from pdi.evidence.totals.join import HiddenJoin, JoinShape
from pdi.net.channel import Channel
from pdi.protocols.party import Party
from pdi.tables.ids import BETWEEN

pytestmark = pytest.mark.usefixtures("reused_base_ots")

BOUNDS = (1, 127, 128, 5, 2**14, 127, 1000, 127)
"""Together their shares are wider than a word."""


def joined(shape, hers, his, features, factors, engine=(Backend.EMBEDDED,), loose=False):
    """Return what each party has after a join and a sum for each matrix of factors."""

    class Recorder(Channel):
        sizes = ()

        def send(self, payload, *, envelope=b""):
            self.sizes += (memoryview(payload).nbytes,)
            super().send(payload, envelope=envelope)

    def play(channel, who):
        session = Session(channel, who)
        agreed = SimpleNamespace(options=SimpleNamespace(loose_ids=loose))
        party = Party(session, backends.start(engine[0], session, *engine[1:]), None, agreed, None)
        hidden = HiddenJoin(party, shape, *((his, None) if who == BOB else (hers, features)))
        shares = [hidden.sums(own.shape[1], own if who == BOB else None) for own in factors]
        return SimpleNamespace(shares=shares, bins=hidden._shares, sizes=channel.sizes)

    alice, bob = converse(lambda c: play(c, ALICE), lambda c: play(c, BOB), Recorder)
    spare, pairs = 64 - shape.bits, zip(alice.shares, bob.shares, strict=True)
    bob.sums = [(a + b << spare).view(np.int64) >> spare for a, b in pairs]
    return alice, bob


def people(alice, bob, shared, seed=0):
    """Return her IDs, his IDs, her features, and two matrices of his factors."""
    random = np.random.default_rng(seed)
    hers = [f"p{n}" for n in random.permutation(alice)]
    his = [f"p{n + alice - shared}" for n in random.permutation(bob)]
    features = random.integers(-np.array(BOUNDS), np.array(BOUNDS) + 1, (alice, len(BOUNDS)))
    return hers, his, features, [random.integers(-128, 129, (bob, width)) for width in (3, 1)]


def assert_plain_sums(shape, hers, his, features, factors, **options):
    _, bob = joined(shape, hers, his, features, factors, **options)
    _, her_rows, his_rows = np.intersect1d(hers, his, return_indices=True)
    for sums, own in zip(bob.sums, factors, strict=True):
        both = np.hstack((own[his_rows], features[her_rows]))
        np.testing.assert_array_equal(sums, both.T @ features[her_rows])


@pytest.mark.parametrize(
    ("alice", "bob", "shared", "padding"),
    [(1, 1, 1, 0), (0, 3, 0, 2), (3, 0, 0, 2), (127, 129, 0, 0), (1025, 63, 63, 7), (5, 700, 4, 0)],
)
def test_sums_over_the_shared_people(monkeypatch, alice, bob, shared, padding):
    monkeypatch.setattr(join, "_BINS_AT_ONCE", 513)
    shape = JoinShape(alice + padding, bob + padding, BOUNDS, 128, 0)
    assert_plain_sums(shape, *people(alice, bob, shared))


@pytest.mark.parametrize(
    "engine",
    [
        pytest.param(case.values, marks=case.marks, id=case.id)
        for case in in_domains(
            *((backend, Domain.BINARY) for backend in LISTED), (Backend.SEMI2K, Domain.ARITHMETIC)
        )
    ],
)
def test_every_back_end(engine):
    hers, his, features, factors = people(9, 7, 4)
    shape = JoinShape(10, 8, BOUNDS[:2], 128, 0)
    assert_plain_sums(shape, hers, his, features[:, :2], factors[:1], engine=engine)


@pytest.mark.parametrize(("alice", "bob"), [(129, 127), (1, 40), (0, 2), (50, 50)])
def test_pairing_by_position(alice, bob):
    _, _, features, factors = people(alice, bob, 0)
    _, result = joined(JoinShape(alice + 3, bob + 1, BOUNDS, 128, 0), None, None, features, factors)
    rows, padded = min(alice, bob + 1), np.pad(factors[0], ((0, 1), (0, 0)))
    both = np.hstack((padded[:rows], features[:rows]))
    np.testing.assert_array_equal(result.sums[0], both.T @ features[:rows])


@pytest.mark.parametrize("by_id", [True, False])
def test_the_largest_totals_of_either_sign(by_id):
    count, bound = 511, 2**18
    shape = JoinShape(count, count, (bound, bound), join.LARGEST_FACTOR, 0)
    ids = [str(n) for n in range(count)] if by_id else None
    features, factors = np.tile([bound, -bound], (count, 1)), np.full((count, 1), 2**15 - 1)
    _, bob = joined(shape, ids, ids, features, [factors])
    assert shape.bits == 46
    assert (bob.sums[0] == count * np.outer([2**15 - 1, bound, -bound], [bound, -bound])).all()


def test_no_size_depends_on_who_is_there_or_shared():
    shape = JoinShape(60, 40, BOUNDS, 128, 1000)
    runs = [joined(shape, *people(*counts)) for counts in [(60, 40, 40), (51, 1, 0), (0, 33, 0)]]
    assert len({(alice.sizes, bob.sizes) for alice, bob in runs}) == 1


@pytest.mark.parametrize("by_id", [True, False])
@pytest.mark.own_base_ots
def test_the_traffic_is_about_as_expected(by_id):
    hers, his, features, factors = people(9000, 6000, 10)
    shape, ids = JoinShape(9000, 6000, BOUNDS, 128, 0), (hers, his) if by_id else (None, None)
    alice, bob = joined(shape, *ids, features, factors[:1])
    session = 0.66e6
    expected = pytest.approx(shape.expected_bytes(3, by_id) + session, rel=0.1)
    assert sum(alice.sizes + bob.sizes) == expected


@pytest.mark.parametrize("shared", [0, 1500])
@pytest.mark.own_base_ots
def test_each_partys_shares_are_uniform_whether_or_not_people_are_shared(shared):
    hers, his, _, _ = people(1500, 1500, shared)
    features, factors = np.zeros((1500, 1), int), np.zeros((1500, 1500), np.int8)
    shape = JoinShape(1500, 1500, (127,), 127, 0)
    for party in joined(shape, hers, his, features, [factors]):
        for shares in party.bins, party.shares[0][:-1]:
            ones = (shares >> np.arange(shape.bits, dtype=np.uint64) & 1).mean(axis=0)
            assert np.abs(ones - 0.5).max() < 0.1


@pytest.mark.parametrize("second_part", ["", f"{BETWEEN}1"], ids=["one column", "two columns"])
def test_loose_ids_match_but_never_two_of_alices_people_for_one_spelling(second_part):
    hers = [first + second_part for first in ("AB-01", "007", "7", "x9")]
    his = [first + second_part for first in ("ab1", "007", "7", "y9")]
    features, shape = np.array([[1], [2], [4], [8]]), JoinShape(4, 4, (8,), 1, 0)
    for loose, total in (True, 1), (False, 6):
        _, bob = joined(shape, hers, his, features, [np.ones((4, 1), int)], loose=loose)
        assert bob.sums[0][0, 0] == total


@pytest.mark.parametrize(
    ("his", "feature", "factor", "complaint"),
    [
        (["a", "a"], 1, 1, "must be distinct"),
        (["a", "b", "c"], 1, 1, "at most 2 IDs"),
        (["a"], -6, 1, "exceeds its bound"),
        (["a"], 1, 4, "exceeds its bound"),
        (["a"], 1.0, 1, "expects integers"),
    ],
)
def test_inputs_that_would_break_the_bounds_are_errors(his, feature, factor, complaint):
    factors = [np.full((len(his), 1), factor)]
    with pytest.raises(ValueError, match=complaint):
        joined(JoinShape(2, 2, (5,), 3, 0), ["a"], his, np.array([[feature]]), factors)


def test_totals_that_cannot_fit_are_refused():
    with pytest.raises(InputError, match="the totals could reach"):
        JoinShape(512, 512, (2**18,), 1, 0)
