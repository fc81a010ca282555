"""Private jobs between two sites with no privacy option, saved models, and Bob alone."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from support.helpers import columns_of
from support.sites import Sites
from support.totals import study
from typer.testing import CliRunner

import pdi
from pdi.cli.main import app
from pdi.config.choices import Split
from pdi.config.policy import Policy
from pdi.net.channel import Channel

pytestmark = [
    pytest.mark.filterwarnings("ignore::pdi.PdiWarning"),
    pytest.mark.usefixtures("reused_base_ots"),
]
ALICE, BOB, WHOLE = (frame.round(3) for frame in study(4000))
KEYS = {"key": "bob.key", "cert": "bob.crt", "trust": "alice.crt"}


class Study(Sites):
    def serving(self, frame=ALICE, split=Split.VERTICAL, **limits):
        return super().serving(
            columns_of(frame), split, policy=Policy(noise=self.path / "noise", **limits)
        )

    def command(self, *words, peer=True):
        if peer:
            words += ("--split", "vertical", "--peer", str(self.address), "--backend", "embedded")
            words += tuple(f"--{flag}={path}" for flag, path in KEYS.items())
        result = CliRunner().invoke(app, ["impute", *words], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    def frames(self, frame=BOB, split="vertical", **keywords):
        keywords |= {"peer": str(self.address), "backend": "embedded", **KEYS}
        return pdi.impute(frame, split=split, id="id", **keywords)

    def spent(self):
        return [event["share"] for event in self.events("answered")]


@pytest.fixture
def sites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    BOB.to_csv("bob.csv", index=False)
    return Study(tmp_path)


def test_the_default_job_mends_bobs_bias_and_is_paid_for_once(sites):
    job = ("bob.csv", "--id", "id", "--draws", "5")
    with sites.serving():
        said = sites.command(*job, "--out", "first.csv", "--report", "report.json")
    report = json.loads((sites.path / "report.json").read_text())
    assert (report["kind"], report["privacy"]["epsilon"]) == ("private", 4)
    assert "shared" not in report["rows"]
    assert "spent 25% of Alice's; 75% is left" in said

    with sites.serving():  # she has restarted
        assert "spent nothing" in sites.command(*job[:-1], "7", "--out", "more.csv")
    assert sites.spent() == [0.25, 0]
    sites.command(*job, "--model", report["kept"], "--out", "kept.csv", peer=False)
    sites.command(*job, "--out", "alone.csv", peer=False)

    def bias(name):
        means = [pd.read_csv(f"{name}.{n}.csv").y.mean() for n in range(1, 6)]
        return abs(np.mean(means) - WHOLE.y.mean())

    assert bias("alone") > 0.15
    assert max(map(bias, ("first", "more", "kept"))) < bias("alone") / 2


def test_a_used_up_budget_refuses_and_a_dry_run_says_so_first(sites):
    with sites.serving():
        sites.frames(spend=0.9)
        assert "Alice would refuse" in sites.command("bob.csv", "--id", "id", "--dry-run")
        with pytest.raises(pdi.PeerError, match=r"0\.1 is left"):
            sites.frames()
    assert sites.spent() == [0.9]


@pytest.mark.parametrize("asked", [{"exact": True}, {"radius": {"z": 5}}, {"search": "paper"}])
def test_an_exact_job_needs_both_and_the_refusal_says_what_each_gives_up(sites, asked):
    gives_up = "infer single people's values.*she would learn which of her people he has"
    with sites.serving(), pytest.raises(pdi.PeerError, match=gives_up):
        sites.frames(**asked)
    assert not sites.events("submitted", "charged", "disclosed")


def test_bob_gets_a_private_job_from_an_alice_who_allows_more_and_hears_what_is_open(sites):
    with sites.serving(exact=True, protect=("z",)):
        privacy = sites.frames().report["privacy"]
        exact = sites.frames(BOB[:300], exact=True)
    assert (privacy["protected"], privacy["outside"]) == (["z"], ["region"])
    assert privacy["caveats"] == ", except for region and whether the person is in the table"
    assert '"z"' not in exact.plan.replace("\nz =", '"z"')
    assert exact.matched.all()


def test_horizontally_alice_receives_the_same_bytes_whatever_bobs_table(sites, monkeypatch):
    heard, receive = [], Channel._receive_frame

    def recording(channel, *limits, **framing):
        payload = receive(channel, *limits, **framing)
        heard.extend([] if channel.peer_key else [payload.tobytes()])
        return payload

    monkeypatch.setattr(Channel, "_receive_frame", recording)
    with sites.serving(WHOLE[:1000], Split.HORIZONTAL):
        sites.frames(BOB[1000:1100], "horizontal")
        sites.frames(BOB[1000:1040].assign(extra="t"), "horizontal", draws=2, spend=0.5)
    assert len(heard) == 2
    assert heard[0] == heard[1]


@pytest.mark.parametrize("split", ["vertical", "horizontal"])
def test_the_transformer_needs_alice_only_to_fit(sites, split):
    train, new = BOB[:2000], BOB[2000:2040]
    with sites.serving(ALICE if split == "vertical" else WHOLE[3000:], Split(split)):
        keywords = {"peer": str(sites.address), "options": {"backend": "embedded"}, **KEYS}
        imputer = pdi.PrivateImputer(split=split, id="id", **keywords).fit(train)
    batch = imputer.transform(new)
    assert batch.notna().all(axis=None)
    assert imputer.report_["kind"] == "private"
    for row in new.index[new.y.isna()][:3]:
        assert imputer.transform(new.loc[[row]]).equals(batch.loc[[row]])
    assert pickle.loads(pickle.dumps(imputer)).transform(new).equals(batch)


def test_a_saved_model_fills_new_rows_from_the_old_ones(sites):
    x = np.arange(200) % 50
    old = pd.DataFrame({"x": x, "y": np.where(np.arange(200) % 7, 2.0 * x + 0.5, np.nan)})
    old.assign(y=old.y + np.cos(np.arange(200)).round(1)).to_csv("old.csv", index=False)
    (sites.path / "new.csv").write_text("y,x\n,10\n,40\n")
    sites.command("old.csv", "--save-model", "model.json", peer=False)
    assert (sites.path / "model.json").stat().st_mode & 0o777 == 0o600
    sites.command("new.csv", "--model", "model.json", "--out", "out.csv", peer=False)
    assert pd.read_csv("out.csv").y.tolist() == pytest.approx([20.5, 80.5], abs=1.5)

    def refusal(*words):
        with pytest.raises(pdi.InputError) as refused:
            sites.command(*words, "--model", "model.json", peer=False)
        return str(refused.value)

    assert "would overwrite model.json" in refusal("new.csv", "--out", "model.json")
    assert "fitted with --na []" in refusal("new.csv", "--out", "out.csv", "--na", "10")
    assert "unlike the model's table" in refusal("bob.csv", "--out", "out.csv")
    for text, cause in [('{"version": 2}', "not a model of version 1"), ("{", "cannot read")]:
        (sites.path / "model.json").write_text(text)
        assert cause in refusal("new.csv", "--out", "out.csv")


@pytest.mark.parametrize("split", ["vertical", "horizontal"])
def test_an_alice_whose_columns_all_drown_leaves_bob_his_own_result(split):
    """A label that one person has passes the threshold with a chance below delta."""
    bob, alice = BOB[:200], pd.DataFrame({"id": ALICE.id[:3], "region": ["n", "s", "w"]})
    result = pdi.simulate(alice=alice, bob=bob, split=split, id="id", epsilon=1, backend="embedded")
    assert result.data.equals(pdi.impute(bob, id="id").data)
    assert result.report["privacy"]["spent"] == 0
    assert any("she adds nothing to the result" in warning for warning in result.warnings)


def test_bob_alone_is_warned_that_his_draws_repeat_a_few_known_values():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)).round(2), columns=["x", "y"])
    frame.loc[frame.index % 4 > 0, "y"] = np.nan
    with pytest.warns(pdi.PdiWarning, match="'y' has only 10 known values for its 30 gaps"):
        pdi.impute(frame, draws=2, columns=["y"])
