"""The policy file, the commands around it, and the limits that need no noise."""

import json
import re
import tomllib

import pytest
from support.helpers import table_of, write_csv
from support.limits import job
from support.patients import patients, with_ids

from pdi.config.choices import Search, Split, Strategy
from pdi.config.policy import Policy
from pdi.errors import InputError
from pdi.evaluation.risk import assess
from pdi.hooks import Watcher
from pdi.policy.guard import Service
from pdi.policy.starter import starter_policy
from pdi.policy.terms import exposure

H, V = Split.HORIZONTAL, Split.VERTICAL
NOTES = [f"a remark on visit number {row}" for row in range(400)]
LAB = with_ids(patients(400)) | {"notes": NOTES}


def started(tmp_path, text, split=V, columns=LAB, **limits):
    (tmp_path / "policy.toml").write_text(text, encoding="utf-8")
    return Service(Policy(file=tmp_path / "policy.toml", **limits), table_of(columns), split)


@pytest.mark.parametrize("split", Split)
def test_the_generated_policy_works_as_it_stands_and_with_every_suggestion(tmp_path, split):
    columns = LAB | {'odd "näme"\\.\x7f': [row % 2 for row in range(400)]}
    text = starter_policy(table_of(columns), split)
    service = started(tmp_path, text, split, columns)
    assert set(service.table.columns) == columns.keys() - {"id", "notes"}
    assert (service.policy.epsilon, service.policy.refuse_radius) == (1, True)
    assert service.policy.max_cells
    assert bool(service.policy.max_ids) == (split is V)
    assert not exposure(service, "lab.csv")
    assert all(list(facts) == ["type"] for facts in tomllib.loads(text)["columns"].values())
    suggested = re.sub(r"(?m)^# (labels|range|cuts|gaps) =", r"\1 =", text)
    facts = started(tmp_path, suggested, split, columns).policy.facts
    assert facts["sex"].labels == ("f", "m")
    assert facts["age"].cuts if split is V else facts["age"].range == (10, 90)


def test_a_flag_overrides_its_line_and_paths_start_at_the_file(tmp_path):
    text = 'version = 1\nepsilon = 1\nmax_cells = 5\nnoise = "kept"\nallow_columns = ["sex"]'
    policy = started(tmp_path, text, epsilon=2).policy
    assert (policy.epsilon, policy.max_cells, policy.noise) == (2, 5, tmp_path / "kept")
    assert not started(tmp_path, "version = 1\nallow_columns = []").table.columns


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("epsilom = 1", "'epsilom' is not a key"),
        ("epsilon = 0", "above 0"),
        ("epsilon = nan", "above 0"),
        ("epsilon = 1\ndelta = 0.5", "--delta takes"),
        ("epsilon = true", "cannot be True"),
        ("epsilon = ", "cannot read the policy"),
        ('allow_plain = "false"', "cannot be 'false'"),
        ('allow_columns = "age"', "a list of texts"),
        ('columns = ["age"]', "did you mean allow_columns"),
        ('protect = ["age"]', "--protect needs --epsilon"),
        ('epsilon = 1\nprotect = ["aeg"]', "no column 'aeg'"),
        ("epsilon = 1\nprotect = []", "names no column"),
        ("epsilon = 1\nmax_models = 2", "does not apply to a vertical"),
        ('split = "horizontal"', "the split is horizontal"),
        ('[columns.age]\ntype = "text"', "is read as having 'number'"),
        ('[columns.age]\nlabels = ["a"]', "has labels for 'age'"),
        ("[columns.age]\ncuts = [2, 1]", "ascending"),
        ("[columns.age]\nrange = [1]", "the lowest and the highest"),
        ("[columns.age]\nepsilon = 1", "'epsilon' is not a key"),
    ],
)
def test_a_mistake_is_named(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        started(tmp_path, f"version = 1\n{lines}")


@pytest.mark.parametrize("strategy", [None, Strategy.SAMPLE])
def test_her_free_text_becomes_a_fill_only_if_she_names_it(strategy):
    alice, bob = {"age": LAB["age"], "notes": NOTES}, {"age": [30, 40, 50], "notes": [None] * 3}
    asked = {"columns": ("notes",), "strategy": strategy, "radii": {"age": 1}}
    service = Service(Policy(), table_of(alice), H)
    for options in (asked, asked | {"radii": None}):
        assert not job(service, bob, **options).fills
    assert "'notes' (free text)" in service.warnings[0]
    if strategy:
        named = Service(Policy(columns=("age", "notes")), table_of(alice), H)
        assert {*job(named, bob, **asked).fills.values()} & set(NOTES)


def test_the_papers_search_cannot_tell_a_withheld_column_from_one_that_she_lacks():
    alice = {"lab": LAB["glucose"][:60], "age": LAB["income"][:60]}
    bob = {"age": LAB["age"][:60], "y": [None, *LAB["glucose"][1:60]]}
    withholding = Service(Policy(columns=("lab",)), table_of(alice), V)
    lacking = Service(Policy(), table_of({"lab": alice["lab"]}), V)
    first, second = (job(own, bob, search=Search.PAPER) for own in (withholding, lacking))
    assert (first.fills, first.plan) == (second.fills, second.plan)


def test_a_server_without_noise_says_what_that_means():
    table = table_of(LAB)
    (warning,) = exposure(Service(Policy(), table, V), "my lab.csv")
    assert "infer every usable column" in warning
    assert "pdi policy 'my lab.csv' --split vertical" in warning
    (warning,) = exposure(Service(Policy(epsilon=1, protect=("sex",)), table, V), "lab.csv")
    assert "'age'" in warning
    assert "'sex'" not in warning


def test_risk_finds_an_exposed_column_and_then_that_the_policy_protects_it(workspace):
    write_csv(workspace.path / "lab.csv", LAB)
    table = ("lab.csv", "--split", "horizontal")
    assert (
        "id (identifier), notes (free text)"
        in workspace.pdi("policy", *table, "--out", "p.toml")[1]
    )
    assert workspace.pdi("policy", *table, "--out", "p.toml")[0] == 2
    shown = workspace.pdi("risk", *table, "--column", "income", "--report", "risk.json")[1]
    assert re.search(r"income +100% +\d% +look-up +--epsilon", shown)
    assert json.loads((workspace.path / "risk.json").read_text())["columns"][0]["exposed"]

    limits = Policy(file=workspace.path / "p.toml")
    income, notes = assess(table_of(LAB), H, limits, ["income", "notes"], Watcher())["columns"]
    assert (income["exposed"], notes["status"]) == (False, "withheld")
    assert ["refused" in own for own in income["jobs"]] == [True, True, False]


def test_vertically_risk_points_at_the_unprotected_column():
    limits = Policy(epsilon=1, protect=("sex",), max_ids=300, columns=("sex", "diagnosis"))
    findings = assess(table_of(LAB), V, limits, ["sex", "diagnosis"], Watcher())
    sex, diagnosis = findings["columns"]
    assert sex["recovered"] < 0.85
    assert (diagnosis["recovered"], diagnosis["help"]) == (1, "--protect diagnosis")
    assert findings["ids"] == {"testable": 300}
