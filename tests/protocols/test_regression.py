"""Opened sums and the evaluation of linear models, against integer arithmetic in the clear."""

import numpy as np
import pytest
from support.helpers import converse
from support.hooks import Recorder

from pdi.config.backends import Backend
from pdi.config.options import Options
from pdi.crypto.session import ALICE, BOB, Session
from pdi.engines import backends
from pdi.errors import PeerError
from pdi.net.meter import Meter
from pdi.protocols import regression
from pdi.protocols.party import Party
from pdi.protocols.regression import Queries, Rounding, Shape, Sums

pytestmark = pytest.mark.usefixtures("reused_base_ots")

SHARED = 70
ROUNDING = Rounding(dropped=9, limit=3000)
SHAPES = [
    Shape(5, 1, leading=3, factors=2, group=0),
    Shape(5, 2, leading=3, factors=2, group=0),
    Shape(3, 3, group=1),
    Shape(5, 7, leading=1, factors=3, group=2),
    Shape(1, 1, group=3),
]


class Agreed:
    def __init__(self, options):
        self.options = options


def as_parties(alice, bob, hook=None, **options):
    agreed = Agreed(Options(backend=Backend.EMBEDDED, **options))

    def party(channel, who):
        session = Session(channel, who)
        engine = backends.start(Backend.EMBEDDED, session)
        return Party(session, engine, Meter(channel, 0), agreed, hook or Recorder())

    return converse(lambda c: alice(party(c, ALICE)), lambda c: bob(party(c, BOB)))[1]


def inputs(counts):
    random, features, queries = np.random.default_rng(0), [], []
    for shape, count in zip(SHAPES, counts, strict=True):
        features.append(random.integers(-127, 128, (SHARED, shape.features)).astype(np.int8))
        queries.append(
            Queries(
                random.permutation(SHARED)[:count],
                random.integers(-9000, 9000, (shape.features, shape.outputs)),
                0,
                random.integers(-400, 400, (shape.leading, shape.factors * shape.outputs)),
                random.integers(-32, 32, (count, shape.factors)),
            )
        )
    features[1] = features[0]
    return features, queries


def test_bob_gets_the_exact_sums_up_to_32_signed_bits():
    random = np.random.default_rng(0)
    his = [random.integers(-500, 500, (129, 3)), np.full((2, 1), -(1 << 15)), np.ones((9, 2), int)]
    hers = [random.integers(-999, 999, (129, 5)), np.full((2, 1), 32767), np.ones((9, 0), int)]
    sizes = [Sums(*own.shape, other.shape[1]) for own, other in zip(his, hers, strict=True)]
    opened = as_parties(
        lambda party: regression.opened_sums(party, sizes, hers),
        lambda party: regression.opened_sums(party, sizes, his),
    )
    for sums, own, other in zip(opened, his, hers, strict=True):
        assert np.array_equal(sums, own.T @ other)


def test_narrow_sums_keep_their_signs():
    sizes, his, hers = [Sums(1, 2, 1, bits=7)], [np.array([[-64, 63]])], [np.ones((1, 1), int)]
    (opened,) = as_parties(
        lambda party: regression.opened_sums(party, sizes, hers),
        lambda party: regression.opened_sums(party, sizes, his),
    )
    assert opened.tolist() == [[-64], [63]]


@pytest.mark.parametrize("rounding", [ROUNDING, Rounding(9, 3000, bits=28), Rounding(9, bits=25)])
def test_the_answers_are_those_of_the_cleartext_model(monkeypatch, rounding):
    monkeypatch.setattr(regression, "QUERIES_PER_STAGE", 80)
    hook, (features, queries) = Recorder(), inputs([SHARED, 33, 1, 20, 0])
    stages = as_parties(
        lambda party: regression.answer(party, SHARED, SHAPES, features, rounding),
        lambda party: list(regression.ask(party, SHARED, SHAPES, queries, rounding)),
        hook,
    )
    assert [list(stage) for stage in stages] == [[0, 1, 2, 3], [4]]
    assert hook.cells == 80 + 2 * 40 + 3 * 16 + 7 * 20 + 16
    found = stages[0] | stages[1]
    for model, own in enumerate(zip(features, queries, strict=True)):
        assert np.array_equal(found[model], regression.in_the_clear(*own, rounding))
    assert np.abs(found[0]).min() < 3000 <= np.abs(found[0]).max() <= (rounding.limit or 1 << 15)


def test_the_cleartext_model_on_a_case_that_one_can_check_by_hand():
    features = np.array([[9, 9], [2, 3]])
    queries = Queries(np.array([1]), np.array([[10], [100]]), 0, np.array([[7]]), np.array([[-5]]))
    total = 2 * 10 + 3 * 100 - 5 * 2 * 7
    assert regression.in_the_clear(features, queries, Rounding(1)) == total / 2
    assert regression.in_the_clear(features, queries, Rounding(1, 99)) == 99


def test_padding_opens_nothing(released_to_bob):
    features, queries = inputs([3, 0, 0, 0, 0])
    as_parties(
        lambda party: regression.answer(party, SHARED, SHAPES[:1], features[:1], ROUNDING),
        lambda party: list(regression.ask(party, SHARED, SHAPES[:1], queries[:1], ROUNDING)),
    )
    assert len(released_to_bob) >= 16
    assert np.count_nonzero(released_to_bob) == 3


@pytest.mark.parametrize("counts", [[2 * SHARED], [1], [16, 16], ["16"]])
def test_alice_checks_what_bob_announces(counts):
    def bob(party):
        party.channel.send_json(counts)

    features = inputs([0] * len(SHAPES))[0][:1]
    with pytest.raises(PeerError, match="number of gaps"):
        as_parties(
            lambda party: regression.answer(party, SHARED, SHAPES[:1], features, ROUNDING), bob
        )
