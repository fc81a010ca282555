"""`pdi evaluate`."""

import json

import numpy as np
import pytest
from lxml import html
from scipy import stats
from sklearn.impute import KNNImputer
from support.helpers import bob_of, converse, table_of, write_csv
from typer.testing import CliRunner

from pdi.cli.main import app
from pdi.config.backends import Backend
from pdi.config.choices import Pattern, Split, Strategy
from pdi.config.options import Options
from pdi.config.plan import Plan
from pdi.errors import InputError
from pdi.evaluation import baselines, hiding
from pdi.evaluation.distributions import distribution
from pdi.evaluation.intervals import Estimate, errors_and_gains
from pdi.evaluation.study import as_json, evaluate
from pdi.job import api
from pdi.models.features import Space
from pdi.reporting.evaluation_page import as_html
from pdi.reporting.evaluation_text import as_table
from pdi.rules.radius.entry import RadiusRule
from pdi.runner import evaluation

pytestmark = pytest.mark.usefixtures("reused_base_ots")

JOB = ["evaluate", "--split", "vertical", "--alice", "alice.csv", "--bob", "bob.csv", "--id", "id"]


def tables(rows=200):
    """Only Alice's `signal` says anything about Bob's `y`."""
    random = np.random.default_rng(1)
    signal, noise, other = random.normal(size=(3, rows)).round(3)
    ids = [f"r{row}" for row in range(rows)]
    y = [None, *(10 * signal + noise).round(2)[1:]]
    return {"id": ids, "signal": signal}, {"id": ids, "other": other, "y": y}


def study_of(alice, bob, patterns=(Pattern.MCAR,), share=0.2, warn=print, **options):
    """Return the study, and each job's table and result."""
    hers, jobs = table_of(alice), []

    def run(_, table, options):
        _, result = converse(
            lambda channel: api.serve(channel, hers, options.split),
            lambda channel: bob_of(table, options).impute(channel),
        )
        jobs.append((table, result))
        return result

    options = Options(backend=Backend.EMBEDDED, id_column="id" if "id" in bob else None, **options)
    return evaluate(table_of(bob), options, run, warn, patterns=patterns, share=share, seed=0), jobs


def rmse(texts, truth):
    return pytest.approx(np.sqrt(np.mean(np.square(np.array(texts, float) - truth))))


def test_hiding_gives_the_table_of_a_file_that_never_had_the_cells():
    bob = {"y": ["99.125", "2", "1", None, "2"], "town": ["Ulm", "Rare", "Bonn", "Ulm", None]}
    bob["other"] = [1, 2, 3, 4, 5]
    hidden = dict.fromkeys(("y", "town"), hiding.Hidden(np.array([0, 1]), None))
    holed = hiding.without(table_of(bob), hidden)
    blank = table_of(bob | {name: [None, None, *bob[name][2:]] for name in hidden})
    assert list(holed.column("y").labels) == ["1", "2"]
    for name, column in blank.columns.items():
        assert list(holed.column(name).labels) == list(column.labels)
        np.testing.assert_equal(holed.column(name).codes, column.codes)
        np.testing.assert_equal(holed.column(name).numbers, column.numbers)


@pytest.mark.parametrize("pattern", Pattern)
def test_each_pattern_hides_known_cells_in_a_range_of_its_cause(pattern):
    alice, bob = tables()
    table = table_of(bob | {"z": alice["signal"]})
    first, again, other = (hiding.choose(table, ["y", "z"], pattern, 0.1, s) for s in (0, 0, 1))
    rows, y = first["y"].rows, table.column("y")
    assert first["y"].by == {"mcar": None, "mar": "other", "mnar": "y"}[pattern]
    assert len(rows) == 20
    assert y.known[rows].all()
    assert rows.tolist() == again["y"].rows.tolist() != other["y"].rows.tolist()
    for name in ("y", "other"):
        values = table.column(name).numbers
        inside = (values[rows].min() < values) & (values < values[rows].max()) & y.known
        assert (inside.sum() < 20) == (name == first["y"].by)


def test_the_columns_are_those_with_gaps_or_else_all_that_can_be_filled():
    full = {"y": [1, 2, 2], "town": ["a", "b", "a"], "same": [1, 1, 1], "note": ["p", "q", "r"]}
    warnings = []

    def chosen(bob, **options):
        return hiding.chosen_columns(table_of(bob), Options(**options), warnings.append)

    assert chosen(full) == ["y", "town"]
    assert chosen(full, strategy=Strategy.MEAN) == ["y"]
    assert chosen(full, plan=Plan(rules={"town": RadiusRule(Strategy.MODE, {"y": 1})})) == ["town"]
    assert chosen(full, columns=("same", "same")) == ["same"]
    assert not warnings
    assert chosen(full | {"gap": [1, None, 3], "lone": [1, None, None]}) == ["gap"]
    assert "'lone' cannot be evaluated" in warnings[0]
    with pytest.raises(InputError, match="'lone' cannot be evaluated"):
        chosen(full | {"lone": [1, None, None]}, columns=("lone",))
    with pytest.raises(InputError, match="no column to evaluate"):
        chosen({"same": [1, 1]})


def test_the_neighbours_are_those_of_scikit_learn():
    points = np.random.default_rng(2).normal(size=(60, 3)) * [1, 100, 1]
    y = [None] * 10 + [f"{value:.8f}" for value in points[10:, 2]]
    table = table_of({"a": points[:, 0], "b": points[:, 1], "y": y})
    known = np.column_stack((stats.zscore(points[:, :2]), table.column("y").numbers))
    texts = baselines.guessed(Space.of(table), table.column("y"), np.arange(10), numeric=True)
    expected = KNNImputer().fit_transform(known)[:10, 2]
    assert np.array(texts, float) == pytest.approx(expected, abs=1e-8)


def test_the_baselines_vote_on_categories_and_round_numbers():
    table = table_of({"x": [0, 0, 1, 1, 2, 2, *[9] * 5], "c": [None, *"aaabb", *"bbbbb"]})
    gap, column = np.array([0]), table.column("c")
    assert baselines.guessed(Space.of(table), column, gap, numeric=False) == ["a"]
    assert baselines.guessed(None, column, gap, numeric=False) == ["b"]
    assert baselines.guessed(None, table.column("x"), gap, numeric=True) == [5]


def test_the_intervals_are_those_of_scipy_and_the_gain_is_paired():
    random = np.random.default_rng(3)
    alone = random.normal(size=150)
    together = 0.9 * alone + random.normal(size=150) / 20
    errors, gains = errors_and_gains({"with": together, "alone": alone}, "with", 0, root=True)

    def error(misses, axis=-1):
        return np.sqrt(np.square(misses).mean(axis))

    def gain(first, second, axis=-1):
        return 1 - error(first, axis) / error(second, axis)

    for ours, statistic, data in (
        (errors["alone"], error, [alone]),
        (gains["alone"], gain, [together, alone]),
    ):
        theirs = stats.bootstrap(data, statistic, paired=True, method="percentile", random_state=0)
        low, high = theirs.confidence_interval
        assert ours.value == pytest.approx(statistic(*data))
        assert (ours.low, ours.high) == pytest.approx((low, high), abs=(high - low) / 20)
    assert errors["with"].high > errors["alone"].low
    assert gains["alone"].verdict == "better"


@pytest.mark.parametrize(
    ("together", "alone", "error", "gain", "verdict"),
    [
        ([], [], Estimate(), Estimate(), "unclear"),
        ([1] * 9, [2] * 9, Estimate(1), Estimate(0.5), "unclear"),
        ([0] * 10, [0] * 10, Estimate(0, 0, 0), Estimate(0, 0, 0), "same"),
        ([1] * 10, [0] * 10, Estimate(1, 1, 1), Estimate(*[-np.inf] * 3), "worse"),
        ([2e200] * 10, [1e200] * 10, Estimate(*[2e200] * 3), Estimate(-1, -1, -1), "worse"),
    ],
)
def test_awkward_errors(together, alone, error, gain, verdict):
    errors, gains = errors_and_gains({"with": together, "alone": alone}, "with", 0, root=True)
    assert (errors["with"], gains["alone"]) == (error, gain)
    assert gains["alone"].verdict == verdict


def test_a_searched_job_shows_the_gain_from_a_useful_alice():
    study, [(holed, result)] = study_of(*tables())
    (score,) = study.scores
    rows, column = score.hidden.rows, holed.column("y")
    truth = score.column.numbers[rows]
    assert column.gaps.tolist() == [0, *rows]
    for method, fills in (("pdi", result.fills), ("local_model", result.alone())):
        assert score.errors[method].value == rmse([fills[r, column.index] for r in rows], truth)
    assert score.errors["mean_or_mode"].value == rmse(np.nanmean(column.numbers).round(2), truth)
    assert score.gains["local_model"].low > 0.5
    assert "in 1 of 1 comparison, higher in 0" in as_table(study)


def test_cells_without_a_neighbour_are_counted_and_left_out_for_every_method():
    study, [(holed, result)] = study_of(*tables(), radii={"signal": 0.01})
    (score,), column = study.scores, holed.column("y")
    rows = [row for row in score.hidden.rows if (row, column.index) in result.fills]
    assert 0 < score.unfilled == 40 - len(rows) < 40
    mean = np.nanmean(column.numbers).round(2)
    assert score.errors["mean_or_mode"].value == rmse(mean, score.column.numbers[rows])
    for text in (as_table(study), as_html(study)):
        assert f"{score.unfilled} of 40 hidden cells stayed empty" in text


def test_a_hidden_cell_is_not_its_own_donor_and_nothing_filled_is_still_reported():
    warnings = []
    alice, bob = {"a": range(0, 120, 10)}, {"y": [1, 2, 3] * 4}
    study, _ = study_of(alice, bob, patterns=(), warn=warnings.append, radii={"a": 1})
    assert warnings == ["MAR is left out, as there is no other column to hide 'y' by"]
    patterns = json.loads(as_json(study))["patterns"]
    assert list(patterns) == ["mcar", "mnar"]
    entry = patterns["mcar"]["columns"]["y"]
    assert entry["cells_hidden"] == entry["cells_unfilled"] == 2
    assert entry["errors"]["knn"] == {"value": None, "low": None, "high": None}
    assert "nan" not in as_html(study) + as_table(study)
    alike = [any("alike" in f for f in p["job"]["disclosed"]["alice"]) for p in patterns.values()]
    assert alike == [False, True]


def test_values_count_as_equal_however_they_are_spelt():
    bob = {
        "x": range(12),
        "town": [f"Town {n}" for n in range(12)],
        "day": [f"{n + 13}/01/2024" for n in range(12)],
    }
    alice = bob | {
        "town": [town.upper() for town in bob["town"]],
        "day": [f"2024-01-{n + 15}" for n in range(12)],
    }
    options = {"split": Split.HORIZONTAL, "columns": ("town", "day"), "radii": {"x": 0.5}}
    study, _ = study_of(alice, bob, **options)
    town, day = study.scores
    assert all(text.isupper() for text in town.fills)
    assert (town.errors["pdi"].value, town.errors["knn"].value) == (0, 1)
    assert day.errors["pdi"].value == pytest.approx(2)
    assert "RMSE in days" in as_table(study)
    assert "rests on only 2 of the cells" in as_table(study)
    shares = distribution(town).shares
    assert shares["filled"].tolist() == shares["hidden"].tolist()
    assert distribution(day).labels == bob["day"]


def test_a_loss_against_a_flawless_baseline_is_reported():
    bob = {"x": [1] * 50, "y": [7] * 50}
    options = {"split": Split.HORIZONTAL, "columns": ("y",), "radii": {"x": 1}}
    study, _ = study_of(bob | {"y": [70] * 50}, bob, **options)
    entry = json.loads(as_json(study))["patterns"]["mcar"]["columns"]["y"]
    assert entry["gains"]["knn"] == {"value": None, "low": None, "high": None}
    for text in (as_table(study), html.fromstring(as_html(study)).text_content()):
        assert "higher in 1" in text
        assert "<-999%" in text
        assert "clearly does better" in text


def test_rounded_values_fall_evenly_into_the_bins():
    y = [f"{n / 10:.1f}" for n in range(30)] * 4
    study, _ = study_of({"a": [1] * 120}, {"y": y}, share=0.25, radii={"a": 1})
    spread = distribution(study.scores[0])
    assert spread.labels[:3] == ["0", "0.2", "0.4"]
    assert 90 * spread.shares["observed"] + 30 * spread.shares["hidden"] == pytest.approx([8] * 15)
    assert spread.shares["filled"][7] == 1


def test_names_and_values_cannot_become_markup_or_steer_the_terminal():
    name, cause = '"><script>alert(1)</script>\x1b[2J', "</title><img src=//x>"
    value = "</svg><a href='//x' onclick=f()>&amp;\u202e"
    bob = {name: [None, *[value, "b"] * 10], cause: [1, 2, 3] * 7}
    study, _ = study_of({"a": [1] * 21}, bob, patterns=[Pattern.MAR], radii={"a": 1})
    page = html.fromstring(as_html(study))
    assert not page.xpath("//script | //img | //link | //*[@src or @onclick]")
    assert page.xpath("//@href") == ["#column-0"]
    assert "url(" not in page.findtext(".//style")
    assert page.findtext(".//h3") == name.replace("\x1b", r"\x1b")
    assert {value.replace("\u202e", r"\u202e"), f"by {cause}"} <= set(page.xpath("//span/@title"))
    assert "\x1b" not in as_table(study)
    assert list(json.loads(as_json(study))["patterns"]["mar"]["columns"]) == [name]


def test_the_command_writes_a_table_a_report_and_a_page(workspace):
    for party, columns in zip(("alice", "bob"), tables(), strict=True):
        write_csv(workspace.path / f"{party}.csv", columns)
    before = workspace.files()
    flags = "--radius signal=1 --backend embedded --report r.json --html r.html --seed 4"
    status, output, _ = workspace.pdi(*JOB, *flags.split(), *["--pattern", "mar"] * 2)
    after = workspace.files()
    report, page = json.loads(after.pop("r.json")), html.fromstring(after.pop("r.html"))
    assert (status, after) == (0, before)
    assert (report["version"], report["seed"], list(report["patterns"])) == (1, 4, ["mar"])
    entry, job = report["patterns"]["mar"]["columns"]["y"], report["patterns"]["mar"]["job"]
    assert (entry["measure"], entry["hidden_by"], entry["cells_hidden"]) == ("rmse", "other", 20)
    assert job["cells_filled"] + job["cells_unfilled"] == 21
    assert entry["gains"]["local_model"]["low"] > 0
    for error in entry["errors"].values():
        assert f"{error['value']:#.3g}" in output
        assert f"{error['value']:#.3g}" in page.xpath("//td/text()")
    assert {"strip", "histogram", "interval"} <= set(page.xpath("//svg/@class"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--share 1", "--share takes"),
        ("--share nan", "--share takes"),
        ("--html bob.csv", "would overwrite"),
        ("--html same --report same", "would overwrite"),
        ("--report nowhere/r.json", "cannot write"),
        ("--column z", "'z'"),
        ("--column id", "the ID column"),
        ("--pattern mcar --pattern mar", "MAR needs another column"),
    ],
)
def test_bad_input_is_refused_before_any_job(workspace, monkeypatch, flags, message):
    workspace.write(bob="id,y\np,1\nq,2\nr,\n")
    monkeypatch.chdir(workspace.path)
    monkeypatch.setattr(evaluation, "opened", lambda *_: pytest.fail("a job was started"))
    before = workspace.files()
    error = CliRunner().invoke(app, [*JOB, *flags.split()]).exception
    assert isinstance(error, InputError)
    assert message in str(error)
    assert workspace.files() == before
