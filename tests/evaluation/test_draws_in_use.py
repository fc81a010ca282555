"""Rubin's rules, the long file, and the figures that `pdi evaluate` gives for draws."""

import io
import json
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support.helpers import bob_of, converse, run_job, table_of

import pdi
from pdi.config.backends import Backend
from pdi.config.choices import Pattern, Split
from pdi.config.files import Outputs
from pdi.config.options import Options
from pdi.evaluation.calibration import calibration
from pdi.evaluation.study import as_json, evaluate
from pdi.job import api
from pdi.reporting.evaluation_page import as_html
from pdi.reporting.evaluation_text import as_table
from pdi.runner import outputs
from pdi.runner.long_file import long_file

pytestmark = pytest.mark.usefixtures("reused_base_ots")

IN_R = """
if (!requireNamespace("mice", quietly = TRUE)) quit(status = 77)
imputed <- mice::as.mids(read.csv("long.csv", stringsAsFactors = TRUE))
pooled <- mice::pool(with(imputed, lm(y ~ x)))
table <- summary(pooled, conf.int = TRUE)
write.csv(cbind(table, fmi = pooled$pooled$fmi, gaps = sum(imputed$where)))
"""


def site(rows, seed, share=0.0):
    random = np.random.default_rng(seed)
    x, noise = random.standard_normal((2, rows))
    columns = {"x": x.round(2), "y": (x + noise).round(2), "kind": np.where(x > noise, "a", "b")}
    return {n: np.where(random.random(rows) < share, None, v).tolist() for n, v in columns.items()}


def test_rubins_rules_by_hand():
    pooled = pdi.pool([(1.0, 0.2), (1.2, 0.2), (0.8, 0.2)]).iloc[0]
    total = 0.04 + 4 / 3 * 0.04
    assert pooled[["estimate", "std_error", "df"]].tolist() == pytest.approx([1, total**0.5, 6.125])
    same = pdi.pool([(1.0, 0.5)] * 2).iloc[0]
    assert same[["low", "high", "missing_information"]].tolist() == pytest.approx(
        [0.02, 1.98, 0], abs=1e-3
    )


@pytest.mark.parametrize(
    ("fits", "message"),
    [
        ([(1.0, 0.1)], "at least 2"),
        ([1.0, 2.0], "pair of estimates"),
        ([({"a": 1}, {"a": 1}), ({"b": 1}, {"b": 1})], "different parameters"),
    ],
)
def test_fits_that_cannot_be_pooled_are_refused(fits, message):
    with pytest.raises(pdi.InputError, match=message):
        pdi.pool(fits)


def survival(seed):
    random = np.random.default_rng(seed)
    age, dose, noise = random.standard_normal((3, 200))
    time = random.exponential(np.exp(-0.5 * age))
    grade = np.digitize(age + noise, [-0.5, 0.5])
    return pd.DataFrame({"time": time, "died": noise < 1, "age": age, "dose": dose, "grade": grade})


@pytest.mark.parametrize(
    ("model", "formula", "term"),
    [
        ("ols", "time ~ age + dose", "age"),
        ("phreg", "time ~ age + dose", "age"),
        ("mnlogit", "grade ~ age + dose", (1, "age")),
    ],
)
def test_statsmodels_terms_keep_their_names(model, formula, term):
    make = getattr(pytest.importorskip("statsmodels.formula.api"), model)
    fits = [make(formula, survival(seed)).fit(disp=0) for seed in range(3)]
    place = {"ols": 1, "phreg": 0, "mnlogit": (1, 1)}[model]
    pairs = [(np.asarray(fit.params)[place], np.asarray(fit.bse)[place]) for fit in fits]
    expected = pdi.pool(pairs).loc[0, ["estimate", "std_error"]]
    assert pdi.pool(fits).loc[term, expected.index].tolist() == pytest.approx(expected.tolist())


def test_a_fit_with_the_attributes_of_lifelines_is_pooled():
    """lifelines needs an older pandas than the tests use."""
    fits = [
        SimpleNamespace(params_=pd.Series({"age": x}), standard_errors_=pd.Series({"age": 0.2}))
        for x in (1.0, 1.2, 0.8)
    ]
    pooled = pdi.pool(fits).loc["age"]
    assert (pooled.estimate, pooled.std_error**2) == pytest.approx((1, 0.04 + 4 / 3 * 0.04))


def test_the_long_file_has_plain_numbers_and_one_mark_for_gaps():
    table = table_of({"id": ["007", "8", "9"], "y": ["1,5", "n/a", "2,25"], "k": [None, "a", "a"]})
    draws = [{(1, 1): "1,5", (0, 2): "a"}, {(1, 1): "2,25"}]
    assert long_file(table, draws, {}, Path("out.csv")).decode().split() == [
        ".imp,.id,id,y,k",
        *("0,1,007,1.5,NA", "0,2,8,NA,a", "0,3,9,2.25,a"),
        *("1,1,007,1.5,a", "1,2,8,1.5,a", "1,3,9,2.25,a"),
        *("2,1,007,1.5,NA", "2,2,8,2.25,a", "2,3,9,2.25,a"),
    ]
    typed = pd.read_parquet(io.BytesIO(long_file(table, draws, {}, Path("out.parquet"))))
    assert typed.isna().sum().tolist() == [0, 0, 0, 1, 2]


@pytest.mark.parametrize(
    ("name", "draws", "message"), [("a.csv", 1, "give --draws"), ("a.dta", 2, "CSV")]
)
def test_long_is_refused_where_it_cannot_work(name, draws, message, tmp_path):
    with pytest.raises(pdi.InputError, match=message):
        outputs.check(Outputs(out=tmp_path / name, long=True), Options(draws=draws))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_mice_reads_the_long_file_and_pools_alike(tmp_path):
    formulas = pytest.importorskip("statsmodels.formula.api")
    bob, flags = site(120, 1, 0.2), Outputs(out=tmp_path / "long.csv", long=True, flags=True)
    result = run_job(site(300, 0), bob, split=Split.HORIZONTAL, draws=4, seed=0)
    assert outputs.write(flags, table_of(bob), Options(), result) == [flags.out]
    ran = subprocess.run(["Rscript", "-e", IN_R], cwd=tmp_path, capture_output=True, check=False)
    if ran.returncode == 77:
        pytest.skip("R has no package mice")
    assert ran.returncode == 0, ran.stderr
    theirs, long = pd.read_csv(io.BytesIO(ran.stdout)), pd.read_csv(flags.out)
    ours = pdi.pool(formulas.ols("y ~ x", long[long[".imp"] == n]).fit() for n in range(1, 5))
    columns = ["estimate", "std.error", "df", "p.value", "2.5 %", "97.5 %", "fmi"]
    assert ours.to_numpy() == pytest.approx(theirs[columns].to_numpy(), rel=1e-6)
    assert theirs["gaps"][0] == sum(own.count(None) for own in bob.values())


@pytest.mark.parametrize(("count", "nominal"), [(19, 0.9), (79, 0.95)])
def test_calibration_tells_proper_draws_from_narrow_ones(count, nominal):
    truth, *draws = np.random.default_rng(0).standard_normal((count + 1, 4000))
    proper, narrow = (
        calibration(scale * np.array(draws), truth, numeric=True) for scale in (1, 0.5)
    )
    assert (proper.nominal, proper.held, proper.spread) == pytest.approx(
        (nominal, nominal, 1), abs=0.02
    )
    assert narrow.held < 0.75
    assert narrow.spread == pytest.approx(0.5, abs=0.02)


def test_an_evaluation_of_draws_shows_their_calibration():
    alice = table_of(site(500, 0))

    def run(pattern, holed, options):
        return converse(
            lambda channel: api.serve(channel, alice, options.split),
            lambda channel: bob_of(holed, options).impute(channel),
        )[1]

    options = Options(
        split=Split.HORIZONTAL, columns=("y", "kind"), draws=9, backend=Backend.EMBEDDED
    )
    study = evaluate(
        table_of(site(600, 1)), options, run, print, patterns=[Pattern.MCAR], share=0.3, seed=0
    )
    columns = json.loads(as_json(study))["patterns"]["mcar"]["columns"]
    assert columns["y"]["draws"] == pytest.approx(
        {"nominal": 0.8, "held": 0.8, "spread": 1}, abs=0.12
    )
    assert columns["kind"]["draws"] == {
        "nominal": None,
        "held": None,
        "spread": pytest.approx(1, abs=0.05),
    }
    # Given x, y has a deviation of 1, and alone one of 1.41. The mean of 9 draws adds 5% to each.
    errors = {method: own["value"] for method, own in columns["y"]["errors"].items()}
    assert errors["pdi"] < 1.05
    assert errors["mean_or_mode"] == pytest.approx(1.49, abs=0.15)
    assert columns["y"]["gains"]["mean_or_mode"]["low"] > 0.15
    assert columns["kind"]["gains"]["mean_or_mode"]["low"] > 0.15
    assert "Random donor" in as_table(study)
    assert "of 80%" in as_table(study)
    assert "of 80%" in as_html(study)
