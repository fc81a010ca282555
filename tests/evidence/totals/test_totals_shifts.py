"""What Bob makes of the totals, against the values that were removed."""

import itertools
import pickle

import msgspec
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support.totals import allowance_of, release_of, study, table

from pdi.config.choices import Strategy
from pdi.evidence.imputer import Imputer
from pdi.evidence.totals import reference
from pdi.evidence.totals.method import Totals
from pdi.evidence.totals.tilting import tilt

pytestmark = pytest.mark.usefixtures("seeded_noise")
ALICE, BOB, WHOLE = study(3000)
GAPS = BOB["y"].isna()
QUIET = 100
"""An epsilon whose noise hardly moves a result."""


@pytest.fixture
def random():
    return np.random.default_rng(1)


def imputers(bob, *partners, epsilon=QUIET, spend=0.25):
    """Return Bob's imputer with the totals, and without."""
    bob = table(bob)
    targets = [column.name for column in bob.with_gaps(())]
    found = [
        reference.evidence(release_of(own, epsilon=epsilon), bob, targets, spend)
        for own in partners
    ]
    saved = msgspec.json.decode(msgspec.json.encode(found), type=list[Totals.evidence])
    modes = {name: Strategy.MODE for name in targets if bob.columns[name].categorical}
    own = Imputer(bob, dict.fromkeys(targets, Strategy.MEAN) | modes)
    return Totals().imputer(own, saved), own


def filled(frame, fills):
    cells = frame.to_numpy(object)
    cells[tuple(np.transpose(list(fills)))] = list(fills.values())
    return pd.DataFrame(cells, columns=frame.columns).astype(frame.dtypes)


def draws(frame, imputer, count=6):
    written = map(imputer.table.written, itertools.islice(imputer.draws(0), count))
    return [filled(frame, fills) for fills in written]


def errors(frame, imputer, whole, name="y", count=6):
    return np.array([own[name].mean() for own in draws(frame, imputer, count)]) - whole[name].mean()


def test_draws_and_fills_lose_their_bias_also_for_people_whom_alice_lacks():
    helped, alone = imputers(BOB, ALICE[:2000])
    lacking = GAPS & (BOB.index >= 2000)
    for imputer, bias in ((helped, 0), (alone, -0.5)):
        for frame in (pd.concat(draws(BOB, imputer)), filled(BOB, imputer.fills())):
            error = frame["y"].groupby(level=0).mean() - WHOLE["y"]
            assert error[GAPS].mean() == pytest.approx(bias, abs=0.1)
            assert error[lacking].mean() == pytest.approx(bias, abs=0.13)
    shift = helped.shifts["y"]
    assert shift.size == pytest.approx(0.5, abs=0.1)
    assert 0.01 < shift.standard_error < 0.06
    assert not helped.warnings


def test_other_rows_get_the_same_fills_alone_as_among_many():
    bob = BOB.assign(kind=np.where(WHOLE["y"] > 0.5, "high", "low")).mask(
        pd.DataFrame({"kind": GAPS}).reindex(columns=[*BOB, "kind"], fill_value=False)
    )[:1200]
    helped, alone = imputers(bob.drop(columns="other"), ALICE)
    new = bob.drop(columns="other")[GAPS[:1200]][:30]
    fills = pickle.loads(pickle.dumps(helped)).fills(table(new))
    assert len(fills) == 60
    assert helped.fills(table(new[:1])) == {at: text for at, text in fills.items() if at[0] == 0}
    ours, his = (filled(new, own) for own in (fills, alone.fills(table(new))))
    assert (ours["y"] - his["y"]).mean() == pytest.approx(0.5, abs=0.15)
    assert (ours["kind"] == "high").sum() > (his["kind"] == "high").sum()


@pytest.mark.parametrize(
    ("made", "measure"),
    [
        (lambda y: pd.cut(y, [-9, -0.5, 0.8, 9], labels=["a", "b", "c"]), lambda v: v == "c"),
        (lambda y: (y > 0.3).astype(int), lambda v: v.astype(float)),
        (lambda y: (np.exp(y) - 1).clip(0).round(1), lambda v: v.astype(float) == 0),
        (
            lambda y: (pd.Timestamp("2020-06-01") + pd.to_timedelta((50 * y).round(), "D")).dt.date,
            lambda v: pd.to_datetime(v) > "2020-06-01",
        ),
    ],
    ids=["category", "flag", "zeros", "date"],
)
def test_every_kind_of_column_is_shifted(made, measure):
    alice, bob, complete = study(9000)
    whole = made(complete["y"]).astype(str).astype(object)
    bob = bob.assign(y=whole.mask(bob["y"].isna()))
    helped, alone = (
        measure(pd.concat(draws(bob, own, 4))["y"]).mean() - measure(whole).mean()
        for own in imputers(bob, alice)
    )
    assert abs(helped) < 0.3 * abs(alone)


def test_a_row_with_two_gaps_is_shifted_further_than_one_with_one(random):
    alice = ALICE.assign(w=0.8 * WHOLE["x"] + 0.6 * random.normal(size=len(BOB)))
    bob = BOB.assign(x=BOB["x"].mask(random.random(len(BOB)) < expit(1.2 * alice["w"] - 0.5)))
    error = pd.concat(draws(bob, imputers(bob, alice)[0]))["y"].groupby(level=0).mean() - WHOLE["y"]
    assert error[GAPS].groupby(bob["x"].isna()).mean().abs().max() < 0.13


def test_a_shift_may_differ_between_groups(random):
    arm = random.integers(2, size=len(BOB))
    gaps = np.where(arm, GAPS, random.random(len(BOB)) < 0.4)
    bob = WHOLE.assign(y=WHOLE["y"].mask(gaps), other=np.where(arm, "treated", "control"))
    error = filled(bob, imputers(bob, ALICE)[0].fills())["y"] - WHOLE["y"]
    assert error[gaps].groupby(arm[gaps]).mean().abs().max() < 0.13


def test_a_person_may_have_several_rows():
    bob, whole = (pd.concat([own[:1500], own[:900]], ignore_index=True) for own in (BOB, WHOLE))
    helped, _ = imputers(bob, pd.concat([ALICE, ALICE]))
    assert abs(errors(bob, helped, whole).mean()) < 0.05


def test_the_draws_include_the_noise():
    """The spread that one job's draws claim is that of the shift over repeated jobs."""
    release, bob = release_of(ALICE), table(BOB)
    jobs = [reference.evidence(release, bob, ["y"], 0.03) for _ in range(30)]
    actual = np.std([job.corrections["y"].terms[0].mean[0] for job in jobs])
    claimed = np.median([np.linalg.norm(job.corrections["y"].terms[0].spread) for job in jobs])
    assert 0.7 < claimed / actual < 1.6
    own = Imputer(bob, {"y": Strategy.SAMPLE})
    spreads = [
        errors(BOB, one, WHOLE, count=12).std() for one in (Totals().imputer(own, jobs[:1]), own)
    ]
    assert spreads[0] > 1.3 * spreads[1]


def test_columns_that_say_the_same_get_the_same_noise(random):
    bob = BOB.assign(twin=BOB["y"] + 0.2 * random.normal(size=len(BOB)))
    helped, _ = imputers(bob, ALICE, epsilon=4, spend=0.05)
    means = np.array([own[["y", "twin"]].mean() for own in draws(bob, helped, 8)])
    assert np.corrcoef(means.T)[0, 1] > 0.9


def test_where_the_noise_swamps_her_help_bob_gets_his_own_result_and_was_warned():
    bob = study(3000, by_alice=0)[1][:150]
    helped, alone = imputers(bob, ALICE, epsilon=1, spend=0.02)
    assert helped.fills() == alone.fills()
    assert any("'y' got your own model's result" in warning for warning in helped.warnings)
    release = release_of(ALICE)
    terms = release.terms(allowance_of(release))
    assert "will swamp" in Totals().forecast(table(bob), ["y"], terms, 0.02).warnings[0]
    assert not Totals().forecast(table(BOB), ["y"], terms, 0.25).warnings


def test_bob_is_told_of_an_empty_column_and_of_ids_that_do_not_match():
    helped, alone = imputers(BOB[:300].assign(id=range(300), empty=None), ALICE)
    assert helped.fills() == alone.fills()
    assert "nobody whom both parties have" in helped.warnings[0]
    assert any("'empty' stayed empty" in warning for warning in helped.warnings)


def test_partners_with_the_same_columns_do_not_shift_twice():
    helped, _ = imputers(BOB, ALICE[:2000], ALICE[1000:])
    assert np.abs(errors(BOB, helped, WHOLE)).max() < 0.08


@pytest.mark.parametrize("alike", [True, False])
def test_draws_span_what_partners_with_other_columns_could_mean(alike, random):
    first, second = random.normal(size=(2, len(BOB)))
    second = first if alike else second
    whole = WHOLE.assign(y=WHOLE["x"] + (first + second) / 2 + 0.3 * random.normal(size=len(BOB)))
    bob = whole.assign(y=whole["y"].mask(random.random(len(BOB)) < expit(0.8 * (first + second))))
    helped, _ = imputers(bob, ALICE[["id"]].assign(a=first), ALICE[["id"]].assign(b=second))
    found = errors(bob, helped, whole)
    assert abs(found.mean()) < 1.5 * found.std()
    assert np.abs(found).min() < 0.05
    assert "intervals are wide" in helped.warnings[0]


def test_a_tilt_of_a_normal_distribution_is_its_shift_over_its_variance():
    values = np.linspace(-6, 6, 61)[:, None]
    logits = np.tile(-np.square(values) / 2 / 0.25, 3).astype(np.float32)
    for linearity in (0.15, 0.97):
        found = tilt(logits, values, np.ones((3, 1)), np.full((3, 1), 0.5), np.array([linearity]))
        assert found == pytest.approx(2, abs=0.01)
