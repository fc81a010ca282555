"""The conversation against the cleartext reference, and the account of the budget."""

import contextlib
import json

import msgspec
import numpy as np
import pandas as pd
import pytest
from support.totals import allowance_of, job, release_of, study, table

from pdi.config.choices import Split
from pdi.config.policy import Policy
from pdi.errors import InputError, PeerError, RefusedError
from pdi.evidence.interface import Allowance, Receipts
from pdi.evidence.totals import budget, reference
from pdi.evidence.totals.method import Totals
from pdi.evidence.totals.sizes import Request
from pdi.net.channel import Channel
from pdi.policy.service import Service

pytestmark = [pytest.mark.usefixtures("seeded_noise"), pytest.mark.usefixtures("reused_base_ots")]
ALICE, BOB, _ = study(700)


def left(release, peer="bob", share=1.0):
    return release.terms(allowance_of(release, peer, share)).left


@pytest.mark.parametrize("pairing", ["by ID", "several rows", "by position"])
def test_the_protocol_gives_the_reference(monkeypatch, pairing):
    def fixed_noise(offer):
        return np.random.default_rng(0).integers(-9999, 9999, offer.totals)

    monkeypatch.setattr(budget, "noise_for", fixed_noise)
    alice, bob = {
        "by ID": (ALICE[100:].sample(frac=1, random_state=0), BOB[:650]),
        "several rows": (pd.concat([ALICE, ALICE[:200]]), pd.concat([BOB, BOB[50:], BOB[:9]])),
        "by position": (ALICE.drop(columns="id"), BOB.drop(columns="id")),
    }[pairing]
    release, bob = release_of(alice, epsilon=20), table(bob)
    charged, evidence = job(release, bob)
    assert (charged, left(release)) == (0.25, 0.75)
    assert evidence == reference.evidence(release, bob, ["y"])
    assert evidence.shared == pytest.approx(550 if pairing == "by ID" else 700, abs=25)
    assert evidence.corrections["y"].terms[0].mean[0] > 0.2
    assert msgspec.json.decode(msgspec.json.encode(evidence), type=Totals.evidence) == evidence


def test_unequal_tables_are_not_paired_by_position():
    release = release_of(ALICE.drop(columns="id"))
    with pytest.raises(InputError, match="699 rows and the other file 700"):
        job(release, table(BOB.drop(columns="id")[1:]))
    assert left(release) == 1


def test_one_budget_serves_all_peers_and_restarts(tmp_path):
    path, bob = tmp_path / "noise", table(BOB)
    first = release_of(ALICE, path)
    job(first, bob, 0.3, allowance=allowance_of(first, "one", 0.5))
    again = release_of(ALICE[5:].assign(z=ALICE["z"] + 1), path)
    assert (left(again, "one", 0.5), left(again, "two")) == (0.2, 0.7)
    with pytest.raises(RefusedError, match=r"0\.2 is left for this peer; give --spend 0\.2"):
        job(again, bob, 0.3, allowance=allowance_of(again, "one", 0.5))
    job(again, bob, 0.7, allowance=allowance_of(again, "two"))
    with pytest.raises(RefusedError, match="and 0 is left"):
        job(first, bob, 0.01, allowance=allowance_of(first, "three"))
    assert left(release_of(ALICE, path, release=2)) == 1
    assert b"p17" not in path.read_bytes()


def test_jobs_that_overlap_cannot_overdraw(monkeypatch, tmp_path):
    """Another server's job is charged between this one's offer and its answer."""
    release, other = (release_of(ALICE, tmp_path / "noise") for _ in range(2))
    noise_for, receipts = budget.noise_for, Receipts()

    def overtaken(offer):
        with budget.account_in(other.store, other.policy) as account:
            account.charge(allowance_of(other, "two"), 0.6)
        return noise_for(offer)

    monkeypatch.setattr(budget, "noise_for", overtaken)
    with pytest.raises(RefusedError, match=r"0\.4 is left"):
        job(release, table(BOB), 0.6, receipts)
    assert left(release) == 0.4


def breaking(when):
    class Breaking(Channel):
        def send(self, payload, *, envelope=b""):
            if when():
                raise PeerError("the line is down")
            super().send(payload, envelope=envelope)

    return Breaking


def test_an_answer_that_was_lost_is_fetched_again_for_nothing(tmp_path):
    path, bob, disk = tmp_path / "noise", table(BOB), {}
    release, observer = release_of(ALICE, path), release_of(ALICE, path)
    receipts = Receipts(save=lambda: disk.update(json.loads(json.dumps(receipts.entries))))
    with pytest.raises(PeerError):
        job(release, bob, 1.0, receipts, channel_type=breaking(lambda: disk and not left(observer)))

    changed = release_of(ALICE.assign(z=-ALICE["z"]).drop(columns="region"), path)
    (charged, evidence), again = (job(changed, bob, 1.0, Receipts(dict(disk))) for _ in range(2))
    assert (charged, evidence) == again == (0, evidence)
    assert evidence.columns == ("z", "region")
    assert evidence.corrections["y"].terms[0].mean[0] > 0.2
    for other in ({"bob": table(BOB[1:])}, {"bob": bob, "allowance": allowance_of(changed, "eve")}):
        with pytest.raises(RefusedError, match="0 is left"):
            job(changed, spend=1.0, receipts=Receipts(dict(disk)), **other)


def test_a_job_that_breaks_before_the_answer_costs_nothing():
    release, bob, receipts = release_of(ALICE), table(BOB), Receipts()
    with contextlib.suppress(PeerError):
        job(release, bob, receipts=receipts, channel_type=breaking(lambda: receipts.entries))
    assert receipts.entries
    assert left(release) == 1
    charged, evidence = job(release, bob, receipts=receipts)
    assert charged == 0.25
    assert evidence.shared > 400


@pytest.mark.parametrize(("width", "spend"), [(8, 0.001), (64, 0.05)])
def test_small_shares_buy_few_totals(width, spend):
    release = release_of(ALICE)
    with pytest.raises(RefusedError):
        release.offer(Request(256, width), allowance_of(release), spend)


def test_she_may_add_people_and_columns_between_jobs(tmp_path):
    path, (alice, bob, _) = tmp_path / "noise", study(3000)
    release_of(alice[["id", "region"]][:1000], path)
    grown = release_of(alice, path)
    terms = grown.terms(allowance_of(grown))
    assert terms.columns == ("z", "region")
    assert terms.rows == pytest.approx(3000, abs=250)
    assert 0.7 < terms.left < 1
    assert job(grown, table(bob))[1].shared == pytest.approx(3000, abs=250)


def test_a_withheld_column_is_not_used():
    release = release_of(ALICE)
    allowance = Allowance("bob", ("region",))
    assert release.terms(allowance).columns == ("region",)
    assert release.offer(Request(256, 8), allowance, 0.25)[1].shape[1] <= 4


def test_joins_that_break_off_are_limited(monkeypatch):
    monkeypatch.setattr(budget, "MAX_UNFINISHED", 1)
    release, bob, receipts = release_of(ALICE), table(BOB[:100]), Receipts()
    job(release, bob)
    with pytest.raises(PeerError):
        job(release, bob, receipts=receipts, channel_type=breaking(lambda: receipts.entries))
    with pytest.raises(RefusedError, match="have broken off"):
        job(release, bob)
    assert job(release, bob, allowance=allowance_of(release, "another"))[0] == 0.25


def test_a_release_by_position_is_not_served_by_id(tmp_path):
    release_of(ALICE.drop(columns="id"), tmp_path / "noise")
    with pytest.raises(InputError, match="drawn with no --id"):
        release_of(ALICE, tmp_path / "noise")


def test_a_release_by_id_is_not_served_by_position(tmp_path):
    release_of(ALICE, tmp_path / "noise")
    with pytest.raises(InputError, match="drawn with --id"):
        release_of(ALICE.drop(columns="id"), tmp_path / "noise")
    with pytest.raises(InputError, match="looks like a key"):
        Service(Policy(), table(ALICE.rename(columns={"id": "patient_id"})), Split.VERTICAL)
