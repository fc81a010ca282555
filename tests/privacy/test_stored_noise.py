"""A release is made once, whatever happens to the server, its files and its table."""

import shutil

import pytest
from support.helpers import table_of, write_csv
from support.patients import patients, with_ids

from pdi.config.choices import Split
from pdi.config.policy import Policy
from pdi.errors import InputError
from pdi.evidence.private_model import fitting
from pdi.policy.service import Service
from pdi.privacy.ledger import Ledger
from pdi.privacy.store import NoiseStore
from pdi.tables.table import read_table

TABLE = with_ids({name: patients(600)[name] for name in ("age", "glucose", "sex")})
each_split = pytest.mark.parametrize("split", Split)


@pytest.fixture
def start(tmp_path):
    def start(split, **limits):
        ledger = Ledger(tmp_path / "ledger")
        return Service(Policy(**limits), table_of(TABLE), split, tmp_path / "noise", ledger)

    return start


@each_split
def test_only_the_first_start_is_a_new_release(start, split):
    assert "release 1 is new" in start(split).warnings[0]
    assert not start(split).warnings


@each_split
def test_a_lost_file_stops_the_server_until_she_asks_for_a_second_release(start, split, tmp_path):
    start(split)
    (tmp_path / "noise").unlink()
    for elsewhere in ({}, {"noise": tmp_path / "another"}):
        with pytest.raises(InputError, match=r"is missing.*--release 2"):
            start(split, **elsewhere)
    assert "release 2 is new" in start(split, release=2).warnings[0]


def test_an_older_copy_is_noticed(start, tmp_path):
    start(Split.VERTICAL)
    shutil.copy(tmp_path / "noise", tmp_path / "backup")
    with NoiseStore(tmp_path / "noise", 1, "", Ledger(tmp_path / "ledger")).editing() as entries:
        entries["a later change"] = True
    shutil.copy(tmp_path / "backup", tmp_path / "noise")
    with pytest.raises(InputError, match="an older copy"):
        start(Split.VERTICAL)


def test_a_model_that_was_not_stored_is_not_served_and_one_that_was_is_not_fitted_again(
    start, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(NoiseStore, "_write", lambda *_: (_ for _ in ()).throw(OSError("disk full")))
        with pytest.raises(InputError, match="disk full"):
            start(Split.HORIZONTAL)
    assert "release 1 is new" in start(Split.HORIZONTAL).warnings[0]
    monkeypatch.delattr(fitting, "fitted")
    assert not start(Split.HORIZONTAL).warnings


@each_split
@pytest.mark.parametrize("change", [{"epsilon": 5}, {"delta": 1e-5}])
def test_other_terms_need_another_release(start, split, change):
    start(split)
    with pytest.raises(InputError, match="--release 2"):
        start(split, **change)


def test_a_file_of_another_kind_is_left_alone(start, tmp_path):
    (tmp_path / "table.csv").write_text("a,b\n" * 100)
    for name in ("table.csv", "ledger"):
        with pytest.raises(InputError, match="noise file"):
            start(Split.HORIZONTAL, noise=tmp_path / name)
    assert (tmp_path / "table.csv").read_text() == "a,b\n" * 100


@each_split
def test_a_similar_table_under_another_name_is_no_silent_second_release(tmp_path, split):
    def serve(name, columns, **limits):
        table = read_table(write_csv(tmp_path / name, columns), "id")
        beside, ledger = tmp_path / f"{name}.noise", Ledger(tmp_path / "ledger")
        return Service(Policy(**limits), table, split, beside, ledger)

    serve("january.csv", TABLE)
    later = TABLE | {"age": [17, *TABLE["age"][1:]], "more": TABLE["glucose"]}
    with pytest.raises(InputError, match=r"much the same columns.*january\.csv\.noise"):
        serve("february.csv", later)
    february = serve("february.csv", later, noise=tmp_path / "january.csv.noise")
    assert not any("is new" in warning for warning in february.warnings)
    serve("march.csv", later | {"age": [18, *TABLE["age"][1:]]}, release=2)
    with pytest.raises(InputError, match=r"much the same columns.*march\.csv\.noise"):
        serve("april.csv", later | {"age": [19, *TABLE["age"][1:]]}, release=2)
