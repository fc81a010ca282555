"""The policy file, the commands around it, and the limits that need no noise."""

import json
import re
import tomllib

import pandas as pd
import pytest
from scipy import stats
from support.commands import here
from support.helpers import table_of, write_csv
from support.limits import job
from support.patients import patients, with_ids

from pdi.config.choices import Search, Split, Strategy
from pdi.config.policy import ColumnFacts, Policy
from pdi.errors import InputError, PeerError
from pdi.evaluation.risk import assess
from pdi.hooks import Watcher
from pdi.policy.service import Service
from pdi.policy.starter import starter_policy
from pdi.policy.terms import best_guess, exposure
from pdi.privacy import noise
from pdi.reporting.risk_text import as_text

pytestmark = pytest.mark.usefixtures("reused_base_ots")
H, V = Split.HORIZONTAL, Split.VERTICAL
NOTES = [f"a remark on visit number {row}" for row in range(400)]
LAB = with_ids(patients(400)) | {"notes": NOTES}


def started(tmp_path, text, split=V, columns=LAB, **limits):
    (tmp_path / "policy.toml").write_text(text, encoding="utf-8")
    policy = Policy(file=tmp_path / "policy.toml", **limits)
    return Service(policy, table_of(columns), split, lazy=True)


@pytest.mark.parametrize("split", Split)
def test_the_generated_policy_works_as_it_stands_and_with_every_suggestion(tmp_path, split):
    columns = LAB | {'odd "näme"\\.\x7f': [row % 2 for row in range(400)]}
    text = starter_policy(table_of(columns), split)
    service = started(tmp_path, text, split, columns)
    assert set(service.table.columns) == columns.keys() - {"id", "notes"}
    assert (service.policy.epsilon, service.policy.exact, service.open) == (4, False, [])
    assert (service.policy.refuse_radius, service.policy.max_cells) == (True, 1_000_000)
    assert bool(service.policy.max_ids) == (split is V)
    assert all(list(facts) == ["type"] for facts in tomllib.loads(text)["columns"].values())
    suggested = re.sub(r"(?m)^# (?=(labels|range|allow_columns|share|exact) =|\[peers)", "", text)
    policy = started(tmp_path, suggested, split, columns).policy
    assert (policy.facts["sex"].labels, policy.facts["age"].range) == (("f", "m"), (10, 90))
    assert policy.peers["bob"].share == (0.5 if split is V else 1)


def test_a_policy_with_bins_for_randomised_response_still_opens(tmp_path):
    text = "version = 1\nepsilon = 1.0\n[columns.age]\ntype = 'number'\ncuts = [53]\ngaps = false"
    policy = started(tmp_path, text).policy
    assert (policy.epsilon, policy.facts) == (1, {"age": ColumnFacts(type="number")})


def test_a_flag_overrides_its_line_and_paths_start_at_the_file(tmp_path):
    text = 'version = 1\nepsilon = 1\nmax_cells = 5\nnoise = "kept"\nallow_columns = ["sex"]'
    policy = started(tmp_path, text, epsilon=2).policy
    assert (policy.epsilon, policy.max_cells, policy.noise) == (2, 5, tmp_path / "kept")
    assert not started(tmp_path, "version = 1\nallow_columns = []").table.columns


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("epsilom = 1", "unknown key 'epsilom'"),
        ("epsilon = 0", "epsilon takes a number from 0.01 up to 1000"),
        ("epsilon = nan", "epsilon takes a number from 0.01 up to 1000"),
        ("epsilon = 1\ndelta = 0.5", "delta takes a number from 1e-12 up to 0.01, not 0.5"),
        ("epsilon = true", "'epsilon' is wrong: expected a number, got true or false"),
        ("epsilon = ", "cannot read the policy"),
        ('allow_plain = "false"', "'allow_plain' is wrong: expected true or false"),
        ('allow_columns = "age"', "'allow_columns' is wrong: expected a list"),
        ("noise = 1", "'noise' is wrong: expected a text"),
        ('columns = ["age"]', "did you mean allow_columns"),
        ('epsilon = 1\nprotect = ["aeg"]', "no column 'aeg'"),
        ("epsilon = 1\nprotect = []", "names no column"),
        ("epsilon = 1\nmax_models = 2", "does not apply to a vertical"),
        ('split = "horizontal"', "the split is horizontal"),
        ('[columns.age]\ntype = "text"', "is read as having 'number'"),
        ('[columns.age]\nlabels = ["a"]', "has labels for 'age'"),
        ("[columns.age]\nrange = [2, 1]", "'columns.age.range' takes the lowest and the highest"),
        ("[columns.age]\nrange = [1]", "the lowest and the highest"),
        ("[columns.age]\nepsilon = 1", "unknown key 'columns.age.epsilon'"),
        ("[peers.bob]\ncolumns = []", "unknown key 'peers.bob.columns'"),
        ("[peers.bob]\nshare = 50", "'peers.bob.share' is wrong: expected a number <= 1"),
        ("[peers.bob]\nexact = true", "need exact = true at the top"),
        ('[peers.bob]\nallow_columns = ["aeg"]', "no column 'aeg'"),
        ('[peers.bob]\nallow_columns = ["notes"]', "'notes', which is withheld"),
    ],
)
def test_a_mistake_is_named(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        started(tmp_path, f"version = 1\n{lines}")


@pytest.mark.parametrize("strategy", [None, Strategy.SAMPLE])
def test_her_free_text_becomes_a_fill_only_if_she_names_it(strategy):
    alice, bob = {"age": LAB["age"], "notes": NOTES}, {"age": [30, 40, 50], "notes": [None] * 3}
    asked = {"columns": ("notes",), "strategy": strategy, "radii": {"age": 1}}
    service = Service(Policy(exact=True), table_of(alice), H)
    with pytest.raises(PeerError, match="does not allow the use of column 'notes'"):
        job(service, bob, **asked)
    assert not job(service, bob, **asked | {"radii": None}).fills
    assert "'notes' (free text" in service.warnings[0]
    if strategy:
        named = Service(Policy(exact=True, columns=("age", "notes")), table_of(alice), H)
        assert {*job(named, bob, **asked).fills.values()} & set(NOTES)


def test_the_papers_search_cannot_tell_a_withheld_column_from_one_that_she_lacks():
    alice = {"lab": LAB["glucose"][:60], "age": LAB["income"][:60]}
    bob = {"age": LAB["age"][:60], "y": [None, *LAB["glucose"][1:60]]}
    withholding = Service(Policy(exact=True, columns=("lab",)), table_of(alice), V)
    lacking = Service(Policy(exact=True), table_of({"lab": alice["lab"]}), V)
    first, second = (job(own, bob, search=Search.PAPER) for own in (withholding, lacking))
    assert (first.fills, first.plan) == (second.fills, second.plan)


def test_a_server_with_exact_jobs_says_what_that_means():
    table = table_of(LAB)
    assert not exposure(Service(Policy(), table, V, lazy=True))
    (warning,) = exposure(Service(Policy(exact=True), table, V))
    assert "infer every usable column" in warning
    assert re.search(r"pdi risk \S+ --split vertical --id id", warning)
    (warning,) = exposure(Service(Policy(exact=True, protect=("sex",)), table, V, lazy=True))
    assert "'age'" in warning
    assert "'sex'" not in warning


@pytest.mark.parametrize("epsilon", [0.5, 1, 4, 8, 100])
def test_no_guess_against_gaussian_noise_beats_the_stated_chance(epsilon):
    """The best test of a count that one person changes by 1 puts its threshold half way."""
    best = 100 * stats.norm.cdf(0.5 / noise.deviation(noise.rho_for(epsilon, 1e-6)))
    assert best <= best_guess([(epsilon, 1e-6)]) <= best + 10
    assert stats.norm.cdf(2 * stats.norm.ppf(best / 100)) <= best_guess([(epsilon, 1e-6)], 2) / 100
    assert best_guess([(1, 1e-6)] * 2) > best_guess([(1, 1e-6)])


def test_the_policy_of_a_directory_keeps_the_key_in_its_advice(workspace, monkeypatch):
    monkeypatch.chdir(workspace.path)
    (workspace.path / "my lab").mkdir()
    pd.DataFrame(LAB).to_parquet(workspace.path / "my lab" / "part.parquet")
    words = ("policy", "my lab", "--split", "vertical", "--id", "id", "--out", "p.toml")
    shown = here(*words).stdout
    assert "Withheld: notes (free text" in shown
    assert "pdi statement 'my lab' --split vertical --id id --policy p.toml" in shown
    assert "sex" in tomllib.loads((workspace.path / "p.toml").read_text())["allow_columns"]
    with pytest.raises(InputError, match="may hold your edits"):
        here(*words)


def test_risk_finds_a_column_that_exact_jobs_expose(workspace, monkeypatch):
    monkeypatch.chdir(workspace.path)
    write_csv(workspace.path / "lab.csv", LAB)
    words = "risk lab.csv --split horizontal --exact --column income --report risk.json"
    shown = here(*words.split()).stdout
    assert re.search(r"income +(9[5-9]|100)% +\d% +look-up +--protect income", shown)
    assert json.loads((workspace.path / "risk.json").read_text())["columns"][0]["exposed"]


def test_risk_tries_only_the_columns_of_exact_jobs():
    names, table = ["sex", "diagnosis", "notes"], table_of(LAB)
    limits = Policy(exact=True, protect=("sex",), max_ids=300, columns=("sex", "diagnosis"))
    findings = assess(table, V, limits, names, Watcher())
    sex, diagnosis, notes = findings["columns"]
    assert (sex["status"], sex["jobs"], notes["status"]) == ("private jobs only", [], "withheld")
    assert (diagnosis["recovered"], diagnosis["help"]) == (1, "--protect diagnosis")
    assert "can test 300 IDs" in as_text(findings)

    findings = assess(table, V, Policy(), names, Watcher())
    assert (findings["ids"], findings["columns"][1]["status"]) == (None, "private jobs only")
    assert "IDs" not in as_text(findings)
