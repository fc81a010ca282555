"""Several partners."""

import contextlib
import json
import re

import numpy as np
import pandas as pd
import pytest
from support.helpers import write_csv
from support.populations import parts
from support.sites import Sites, exact
from typer.testing import CliRunner

import pdi
from pdi.cli.main import app
from pdi.config.choices import Split
from pdi.config.plan import read_plan
from pdi.remote import identity

pytestmark = [
    pytest.mark.filterwarnings("ignore::pdi.PdiWarning"),
    pytest.mark.usefixtures("reused_base_ots"),
]


def simulate(alice, bob, split, **options):
    return pdi.simulate(alice=alice, bob=bob, split=split, backend="embedded", **options)


def error(result, truth):
    return np.sqrt(np.mean((result.data["y"] - truth)[result.mask["y"]] ** 2))


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def test_vertically_each_adds_what_the_others_do_not_know():
    """The second partner repeats the first, and only the third knows more."""
    a, b, own, noise = np.random.default_rng(0).normal(size=(4, 500)).round(2)
    truth, ids = (4 * a + 4 * b + own + noise / 2).round(2), np.arange(500)
    bob = pd.DataFrame({"id": ids, "own": own, "y": np.where(ids % 5, truth, np.nan)})
    first, third = pd.DataFrame({"id": ids, "a": a}), pd.DataFrame({"id": ids, "b": b})
    result = simulate([first, first[100:], third], bob, "vertical", id="id")
    whole = simulate(first.assign(b=b), bob, "vertical", id="id")
    assert error(result, truth) < 1.25 * error(whole, truth) < 1.5
    partners = result.report["partners"]
    assert [own["rows"]["shared"] for own in partners] == [500, 400, 500]
    assert (result.report["rows"]["shared"], result.report["cells_unmatched"]) == (500, 0)
    assert result.report["bytes"] == sum(own["bytes"] for own in partners)
    further = ["further partner" in " ".join(own["disclosed"]["alice"]) for own in partners]
    assert further == [True, True, False]


def test_horizontally_help_adds_up_and_a_useless_partner_does_no_harm():
    alice, bob, truth = parts(Split.HORIZONTAL, 800, hidden=["y"])
    alice, bob = pd.DataFrame(alice), pd.DataFrame(bob)
    useless = alice.apply(
        lambda column: np.random.default_rng(len(column.name)).permutation(column)
    )
    whole = simulate(alice, bob, "horizontal")
    thirds = simulate([alice[::3], alice[1::3], alice[2::3]], bob, "horizontal")
    spoilt = simulate([alice, useless.assign(y=alice["y"][::-1].to_numpy())], bob, "horizontal")
    assert error(thirds, truth["y"]) < 1.1 * error(whole, truth["y"])
    assert spoilt.report["partners"][0]["cells_changed"] > 15
    assert error(spoilt, truth["y"]) < 1.03 * error(whole, truth["y"])


def test_a_column_that_bob_lacks_is_averaged_over_the_partners_who_have_it():
    def site(rows, y):
        return pd.DataFrame({"x": np.linspace(0, 1, rows).round(2), "y": y})

    alices = [site(100, 10.5), site(300, 20.5), site(50, 0).drop(columns="y")]
    result = simulate(alices, site(30, np.nan), "horizontal")
    assert result.data["y"].tolist() == [18] * 30
    assert (result.report["cells_filled"], result.report["cells_unfilled"]) == (30, 0)
    assert not any("stays empty" in warning for warning in result.warnings)
    assert any(w.startswith("with the partner 3, Alice has no column") for w in result.warnings)


@pytest.mark.parametrize(("second", "spread"), [("a", np.hypot(1, 0.3)), ("b", 0.3)])
def test_vertical_draws_count_once_what_two_partners_both_know(second, spread):
    values = dict(
        zip("abxe", np.random.default_rng(0).normal(size=(4, 1000)).round(2), strict=True)
    )
    truth, ids = (values["a"] + values["b"] + values["x"] + 0.3 * values["e"]).round(2), range(1000)
    gaps = values["a"] + np.random.default_rng(1).logistic(size=1000) > 1
    bob = pd.DataFrame({"id": ids, "x": values["x"], "y": np.where(gaps, np.nan, truth)})
    partners = [pd.DataFrame({"id": ids, name: values[name]}) for name in ("a", second)]
    result = simulate(partners, bob, "vertical", id="id", draws=8, seed=0)
    drawn = np.array([table["y"][gaps] for table in result.draws])
    assert np.sqrt(drawn.var(axis=0, ddof=1).mean()) == pytest.approx(spread, rel=0.12)
    assert drawn.mean() == pytest.approx(truth[gaps].mean(), abs=0.25 * spread)


def test_draws_of_a_column_that_bob_lacks_show_how_the_partners_differ():
    x, noise = np.random.default_rng(0).normal(size=(2, 300)).round(2)
    alices = [pd.DataFrame({"x": x, "y": noise + shift}) for shift in (10, 20)]
    bob = pd.DataFrame({"x": x[:50], "y": np.nan})
    result = simulate([*alices, alices[0][["x"]]], bob, "horizontal", draws=12, seed=0)
    assert {round(table["y"].mean(), -1) for table in result.draws} == {10, 20}


@pytest.mark.parametrize("options", [{"radius": {"x": 1}}, {"search": "paper"}])
def test_what_needs_one_partner_is_refused(options):
    table = pd.DataFrame({"x": [1, 2], "y": [1, None]})
    with pytest.raises(pdi.InputError, match="cannot have several partners"):
        simulate([table, table], table, "horizontal", **options)


@pytest.fixture
def files(tmp_path, monkeypatch, alice_in_a_thread):
    monkeypatch.chdir(tmp_path)
    alice, bob, _ = parts(Split.HORIZONTAL, 480, hidden=["y"])
    halves = [{name: cells[half::2] for name, cells in alice.items()} for half in (0, 1)]
    for name, table in zip(("first", "second", "bob"), (*halves, bob), strict=True):
        write_csv(tmp_path / f"{name}.csv", table)
    return halves


JOB = ["--split=horizontal", "--backend=embedded"]
HERE = [*JOB, "--alice=first.csv", "--alice=second.csv", "--bob=bob.csv"]


def test_a_saved_plan_has_a_part_for_each_and_gives_the_same_fills(files, tmp_path):
    command("run", *HERE, "--out=searched.csv", "--save-plan=plan.toml")
    assert len(read_plan(tmp_path / "plan.toml").further) == 1
    command("run", *HERE, "--out=planned.csv", "--plan=plan.toml", "--report=report.json")
    assert "search" not in json.loads((tmp_path / "report.json").read_text())["phases"]
    assert (tmp_path / "planned.csv").read_bytes() == (tmp_path / "searched.csv").read_bytes()


def test_evaluate_gives_each_partners_error_and_cost(files, tmp_path):
    text = command("evaluate", *HERE, "--pattern=mcar", "--column=y", "--report=report.json")
    trial = json.loads((tmp_path / "report.json").read_text())["patterns"]["mcar"]
    first, second = trial["job"]["partners"]
    assert second["errors"]["y"] == pytest.approx(trial["columns"]["y"]["errors"]["pdi"]["value"])
    assert first["errors"]["y"] != second["errors"]["y"]
    assert "after first.csv" in text


def test_one_who_refuses_is_named_and_the_finished_work_is_kept(files, tmp_path):
    first = Sites(tmp_path)
    identity.generate(tmp_path / "carol", days=100)
    second = object.__new__(Sites)
    second.__dict__ = first.__dict__ | {"ledger": tmp_path / "carol.sqlite"}
    keys = ["--key=bob.key", "--cert=bob.crt", "--trust=alice.crt", "--trust=carol.crt"]

    @contextlib.contextmanager
    def carol(max_cells):
        credentials = first.credentials("carol", "bob")
        policy = exact(min_neighbours=0, max_cells=max_cells)
        with second.serving(files[1], Split.HORIZONTAL, credentials, policy=policy):
            peers = [f"--peer={first.address}", f"--peer={second.address}"]
            yield ["impute", "bob.csv", *JOB, *keys, *peers, "--exact", "--out=out.csv"]

    with first.serving(files[0], Split.HORIZONTAL, policy=exact(min_neighbours=0)):
        with carol(0) as job:
            with pytest.raises(pdi.PeerError, match=f"partner {second.address}, .*--skip-failed"):
                command(*job)
            assert not (tmp_path / "out.csv").exists()
            stored = (tmp_path / "out.csv.checkpoint").read_bytes()
            assert (tmp_path / "out.csv.checkpoint").stat().st_mode & 0o077 == 0
            assert "did not help: the peer refused" in command(*job, "--resume", "--skip-failed")
        skipped = (tmp_path / "out.csv").read_bytes()
        (tmp_path / "out.csv.checkpoint").write_bytes(stored)
        with carol(None) as job:
            command(*job, "--resume")
    assert len(first.events("request")) == 1 + 3  # the first partner was asked only once
    assert re.search(r"\nfirst.csv +\d.*\nsecond.csv +\d", command("run", *HERE, "--out=here.csv"))
    assert (tmp_path / "out.csv").read_bytes() == (tmp_path / "here.csv").read_bytes() != skipped
    assert not (tmp_path / "out.csv.checkpoint").exists()
