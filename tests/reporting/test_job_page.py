"""`--page`, and the report's facts behind it."""

import json

import numpy as np
import pandas as pd
import pytest
from lxml import html
from typer.testing import CliRunner

import pdi
from pdi.cli.main import app

pytestmark = pytest.mark.usefixtures("reused_base_ots")

NAME, LABEL = '"><script>alert(1)</script>', "</svg><a href='//x' onclick=f()>&amp;"
HERS = "</p><img src=//x>"


def tables(rows=1000):
    """Bob's `y` is missing mostly where Alice's column is high, and rises with it."""
    random = np.random.default_rng(0)
    z, x, noise, chance = random.standard_normal((4, rows))
    ids, kind = [f"p{n}" for n in range(rows)], np.where(x + noise > -0.5, LABEL, "b")
    bob = pd.DataFrame({"id": ids, "x": x.round(2), "y": (z + x + noise / 2).round(2), NAME: kind})
    bob["y"], bob[NAME] = bob["y"].mask(z + chance / 2 > 0.6), bob[NAME].mask(chance > 1)
    return pd.DataFrame({"id": ids, HERS: z.round(2)}), bob


@pytest.mark.filterwarnings("ignore::pdi.PdiWarning")
def test_the_page_of_a_private_job_has_the_reports_facts_and_only_text_from_the_tables(tmp_path):
    alice, bob = tables()
    job = {"split": "vertical", "id": "id", "draws": 5, "seed": 7, "backend": "embedded"}
    result = pdi.simulate(alice=alice, bob=bob, epsilon=500, page=tmp_path / "p.html", **job)
    report, page = result.report, html.parse(tmp_path / "p.html").getroot()
    assert not page.xpath("//script | //img | //link | //*[@src or @onclick]")
    assert page.xpath("//@href") == ["#column-0", "#column-1"]
    assert page.xpath("//h3/text()") == ["y", NAME]
    assert LABEL in page.xpath("//span/@title")

    assert page.xpath("//p[@class='card methods']/text()") == [report["methods"]]
    facts = [f"y ({bob.y.isna().sum()})", f"pdi {pdi.__version__}", "5 completed tables", HERS]
    facts += ["seed 7", "epsilon 500", "used 25%", f"first {report['chain']['burn_in']} rounds"]
    assert not [fact for fact in [*facts, f"x, y and {NAME}"] if fact not in report["methods"]]
    points = page.xpath("//polyline/@points")[0].split()
    assert len(points) == len(report["chain"]["means"]["y"])

    row = page.xpath("//tbody/tr")[0].text_content()
    assert f"+{report['columns']['y']['shift']['size']:.1f}" in row
    assert f"{report['columns']['y']['missing_information']:.0%}" in row
    for name, values in (("y", lambda own: own.y), (NAME, lambda own: own[NAME] == LABEL)):
        pooled = pdi.pool((values(own).mean(), values(own).sem()) for own in result.draws)
        expected = pytest.approx(pooled.missing_information[0])
        assert report["columns"][name]["missing_information"] == expected


@pytest.mark.parametrize("source", ["bob.parquet", "parts"])
def test_a_single_fill_without_a_partner_says_so(tmp_path, monkeypatch, source):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "parts").mkdir()
    for path in ("bob.parquet", "parts/bob.parquet"):
        tables(100)[1].to_parquet(path)
    line = f"impute {source} --id id --out out-{source} --page p.html --report r.json"
    CliRunner().invoke(app, line.split(), catch_exceptions=False)
    report, page = json.loads((tmp_path / "r.json").read_text()), html.parse("p.html").getroot()
    assert report["columns"]["y"]["missing_information"] is None
    assert "single imputation understates" in report["methods"]
    assert "partner" not in report["methods"]
    assert report["methods"] in page.text_content()
    assert len(page.xpath("//svg[@class='histogram']")) == (source == "bob.parquet")
    with pytest.raises(pdi.InputError, match="would overwrite"):
        CliRunner().invoke(app, [*line.split(), "--page", "r.json"], catch_exceptions=False)


def test_the_methods_of_one_incomplete_column_name_no_discarded_rounds():
    _, bob = tables()
    methods = pdi.impute(bob[["x", "y"]], draws=2, seed=3).report["methods"]
    assert methods.endswith("from the seed 3, and a table was kept in each round.")
