"""An exact vertical job that is fitted once, and then asks only about new rows."""

import base64
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from support.sites import Sites

import pdi
from pdi import PrivateImputer
from pdi.errors import InputError
from pdi.rules.joint import fitted

pytestmark = pytest.mark.filterwarnings("ignore::pdi.PdiWarning")


def tables():
    """Return Alice's table, Bob's whole one, his training rows and his new rows."""
    a, b, noise = np.random.default_rng(0).normal(size=(3, 340))
    ids = [f"p{number}" for number in range(340)]
    alice = pd.DataFrame({"id": ids, "a": a.round(3)})
    whole = pd.DataFrame(
        {
            "id": ids,
            "b": (b + a).round(3),
            "y": (3 * a + b + 0.1 * noise).round(3),
            "side": np.where(a > 0, "high", "low"),
        }
    )
    holed = whole.mask(np.outer(np.arange(340) % 5 == 0, [False, False, True, True]))
    return alice, whole, holed[:300], holed[300:]


ALICE, WHOLE, TRAINING, NEW = tables()
JOB = {"split": "vertical", "id": "id"}


@pytest.fixture(scope="module")
def pickled():
    imputer = PrivateImputer(alice=ALICE, options={"backend": "embedded"}, **JOB).fit(TRAINING)
    return imputer.transform(NEW), pickle.dumps(imputer)


def test_a_row_is_filled_alone_as_in_a_batch_and_no_other_is_asked_about(pickled):
    batch, imputer = pickled[0], pickle.loads(pickled[1])
    assert (batch["y"] - WHOLE["y"][300:]).abs().max() < 0.6
    pd.testing.assert_frame_equal(imputer.transform(NEW.loc[[305]]), batch.loc[[305]])
    assert imputer.report_["rows"] == {"alice": 340, "bob": 1, "shared": 1}
    assert imputer.report_["bytes"] < 3e6
    assert imputer.report_["columns"]["y"]["change"]["cells"] == 1


def test_a_column_with_no_gap_in_the_training_rows_is_fitted_when_it_is_needed(pickled):
    imputer, new = pickle.loads(pickled[1]), WHOLE[300:].assign(b=np.nan)
    batch = imputer.transform(new)
    assert (batch["b"] - WHOLE["b"][300:]).std() < 0.2
    pd.testing.assert_frame_equal(imputer.transform(new[:1]), batch[:1])
    assert imputer.report_["bytes"] < 3e6


def test_a_row_that_alice_lacks_gets_bobs_own_fill(pickled):
    imputer = pickle.loads(pickled[1])
    assert imputer.transform(NEW.loc[[305]].assign(id="stranger")).notna().all(axis=None)
    assert imputer.report_["columns"]["y"]["change"]["cells"] == 0


@pytest.mark.parametrize(("column", "value"), [("id", "other"), ("a", 2.5)])
def test_alice_may_add_records_but_not_change_one_that_was_trained_on(pickled, column, value):
    imputer, row = pickle.loads(pickled[1]), NEW.loc[[305]]
    imputer.alice = pd.concat([pd.DataFrame({"id": ["more"], "a": [9.0]}), ALICE[::-1]])
    pd.testing.assert_frame_equal(imputer.transform(row), pickled[0].loc[[305]])
    imputer.alice.loc[99, column] = value
    with pytest.raises(InputError, match="Alice's records have changed since the model was fitted"):
        imputer.transform(row)


def test_alice_can_refuse_before_bob_fits_anything(monkeypatch):
    imputer = PrivateImputer(alice=ALICE, options={"backend": "embedded"}, **JOB).fit(TRAINING)
    monkeypatch.setattr("pdi.job.new_rows.LocalModel", lambda *_: pytest.fail("he fitted first"))
    imputer.options = {"backend": "embedded", "max_ids": 10}
    with pytest.raises(pdi.PeerError, match="more IDs"):
        imputer.transform(NEW)


def test_a_saved_model_fills_new_rows_without_fitting_again(pickled, tmp_path):
    job = JOB | {"alice": ALICE, "backend": "embedded"}
    pdi.simulate(bob=TRAINING, save_model=tmp_path / "model.json", **job)
    result = pdi.simulate(bob=NEW, model=tmp_path / "model.json", **job)
    pd.testing.assert_frame_equal(result.data.drop(columns="id"), pickled[0])
    assert result.report["rows"]["bob"] == 8
    assert result.report["bytes"] < 3e6
    assert pdi.simulate(bob=WHOLE[300:], model=tmp_path / "model.json", **job).report["bytes"] == 0


def test_each_call_says_that_too_few_records_were_shared():
    imputer = PrivateImputer(alice=ALICE[270:], options={"backend": "embedded"}, **JOB)
    imputer.fit(TRAINING).transform(NEW)
    with pytest.warns(pdi.PdiWarning, match="Alice was not used: 30 shared records"):
        assert imputer.transform(NEW).notna().all(axis=None)


def test_a_server_fits_again_only_on_records_that_it_has_trained_on(tmp_path, monkeypatch):
    """Else Bob could name any records, to test for them and for guesses of their values."""
    sites, path = Sites(tmp_path), tmp_path / "model.json"
    keys = {"key": "bob.key", "cert": "bob.crt", "trust": "alice.crt"}
    job = JOB | {name: tmp_path / file for name, file in keys.items()} | {"backend": "embedded"}
    with sites.serving(ALICE.astype(str).to_dict("list")):
        job |= {"peer": str(sites.address), "exact": True}
        pdi.impute(TRAINING, save_model=path, **job)
        assert pdi.impute(NEW, model=path, **job).data.notna().all(axis=None)
        model = json.loads(path.read_text())
        kept = model["parts"][0]["regressions"]
        tags = base64.b64decode(kept["tags"])[:-8] + fitted.tags_of(["p339"]).tobytes()
        kept |= {"tags": base64.b64encode(tags).decode(), "permit": fitted.digest_of(tags)}
        path.write_text(json.dumps(model))
        monkeypatch.setattr("pdi.rules.joint.alice.Predictors", None)
        with pytest.raises(InputError, match="Alice's records have changed"):
            pdi.impute(NEW, model=path, **job)
