"""The noise is drawn once, whatever happens to the server, its files and its table."""

import shutil
import stat

import numpy as np
import pytest
from support.helpers import table_of, write_csv
from support.limits import cells, contents, served
from support.patients import patients, with_ids
from support.sites import Sites

from pdi.config.choices import Split, Strategy
from pdi.config.policy import ColumnFacts, Policy
from pdi.errors import InputError, PeerError, RefusedError
from pdi.policy.guard import Service
from pdi.privacy import network
from pdi.privacy.store import NoiseStore
from pdi.remote import server
from pdi.remote.blocks import Host
from pdi.remote.ledger import Ledger
from pdi.tables.table import read_table

TABLE = {name: patients(600)[name] for name in ("age", "glucose", "sex")}
H, V = Split.HORIZONTAL, Split.VERTICAL
each_split = pytest.mark.parametrize("split", Split)


@pytest.fixture(autouse=True)
def short_training(monkeypatch):
    monkeypatch.setattr(network, "_STEPS", 4)


@pytest.fixture
def start(tmp_path):
    def start(split, columns=None, **limits):
        columns = columns or (with_ids(TABLE) if split is V else TABLE)
        policy, ledger = Policy(**{"epsilon": 4} | limits), Ledger(tmp_path / "ledger")
        return Service(policy, table_of(columns), split, tmp_path / "noise", ledger)

    return start


@each_split
def test_a_restart_serves_the_same_table_and_writes_nothing(start, split, tmp_path):
    first = start(split)
    table, stored = contents(served(first, ("age",))), (tmp_path / "noise").read_bytes()
    again = start(split)
    assert contents(served(again, ("age",))) == table
    assert (tmp_path / "noise").read_bytes() == stored
    assert "release 1 is new" in first.warnings[0]
    assert not again.warnings
    assert stat.S_IMODE((tmp_path / "noise").stat().st_mode) == 0o600


@each_split
def test_a_lost_file_stops_the_server_until_she_asks_for_a_second_release(start, split, tmp_path):
    first = contents(served(start(split)))
    (tmp_path / "noise").unlink()
    for elsewhere in ({}, {"noise": tmp_path / "another"}):
        with pytest.raises(InputError, match=r"is missing.*--release 2"):
            start(split, **elsewhere)
    second = contents(served(start(split, release=2)))
    assert first != second == contents(served(start(split, release=2)))


def test_a_file_that_goes_or_goes_back_trains_no_second_model(start, tmp_path):
    service = start(H)
    shutil.copy(tmp_path / "noise", tmp_path / "backup")
    served(service, ("age",))
    (tmp_path / "noise").unlink()
    with pytest.raises(InputError, match="is missing"):
        served(service, ("glucose",))
    shutil.copy(tmp_path / "backup", tmp_path / "noise")
    with pytest.raises(InputError, match="an older copy"):
        start(H)


def test_a_model_that_was_not_stored_is_not_served_and_costs_nothing(start, monkeypatch):
    service = start(H)
    with monkeypatch.context() as patch:
        patch.setattr(NoiseStore, "_write", lambda *_: (_ for _ in ()).throw(OSError("disk full")))
        with pytest.raises(InputError, match="disk full"):
            served(service, ("age",))
    assert served(service).columns["age"].fitted is None
    assert served(start(H), ("glucose",)).columns["glucose"].fitted


def test_two_servers_share_one_budget(start):
    one, other = start(H, max_models=2), start(H, max_models=2)
    assert contents(served(one, ("age",))) == contents(served(other, ("AGE",)))
    served(other, ("sex",), dry_run=True)
    served(other, ("glucose",))
    for dry_run in (True, False):
        with pytest.raises(RefusedError, match=r"0 more of the 2 columns.*'sex'"):
            served(one, ("age", "sex"), dry_run=dry_run)
    served(one, ("sex",), strategies=(Strategy.SAMPLE,))  # draws need no model


@each_split
@pytest.mark.parametrize(
    "change", [{"epsilon": 5}, {"delta": 1e-5}, {"facts": {"sex": ColumnFacts(labels=("f", "m"))}}]
)
def test_other_terms_need_another_release(start, split, change):
    start(split)
    with pytest.raises(InputError, match="--release 2"):
        start(split, **change)


@each_split
def test_without_ids_a_changed_table_needs_another_release(start, split):
    start(split, TABLE)
    with pytest.raises(InputError, match=r"'age' has changed.*--release 2"):
        start(split, TABLE | {"age": [17, *TABLE["age"][1:]]})


def test_horizontally_she_may_withhold_more_but_not_offer_more(start):
    first = served(start(H))
    fewer = Service(
        Policy(epsilon=4, columns=("age",)), table_of(TABLE), H, start(H).release.store.path
    )
    assert list(served(fewer).columns) == ["age"]
    assert cells(served(fewer).columns["age"]) == cells(first.columns["age"])
    with pytest.raises(InputError, match="without column 'more'"):
        start(H, TABLE | {"more": TABLE["age"]})


def test_a_record_keeps_its_noisy_value_when_it_moves_changes_or_returns(start):
    def by_id(service):
        table = served(service)
        return dict(zip(table.ids, cells(table.columns["age"]), strict=True))

    whole = with_ids(TABLE)
    first = by_id(start(V, {name: own[:500] for name, own in whole.items()}))
    later = {name: own[100:][::-1] for name, own in whole.items()} | {"age": [20] * 500}
    service = start(V, later)
    second = by_id(service)
    assert "100 IDs are new" in service.warnings[0]
    assert "'age' has changed" in service.warnings[1]
    assert all(second[key] == first[key] for key in first.keys() & second.keys())
    assert by_id(start(V, whole)) == first | second
    with pytest.raises(InputError, match="other IDs"):
        start(V, whole | {"id": [f"new{key}" for key in whole["id"]]})
    with pytest.raises(InputError, match="other IDs"):
        start(V, with_ids({name: own * 3 for name, own in TABLE.items()}))


def test_only_the_protected_columns_are_noised(start):
    table = served(start(V, protect=("sex",), epsilon=1))
    assert cells(table.columns["age"]) == list(map(str, TABLE["age"]))
    assert 0.5 < np.mean(np.array(cells(table.columns["sex"])) == TABLE["sex"]) < 0.8


def test_a_file_of_another_kind_is_left_alone(start, tmp_path):
    (tmp_path / "table.csv").write_text("a,b\n" * 100)
    for name in ("table.csv", "ledger"):
        with pytest.raises(InputError, match="noise file"):
            start(H, noise=tmp_path / name)
    assert (tmp_path / "table.csv").read_text() == "a,b\n" * 100


def test_a_similar_table_under_another_name_is_no_silent_second_release(tmp_path):
    def serve(name, columns, **limits):
        table = read_table(write_csv(tmp_path / name, columns), "id")
        policy, ledger = Policy(epsilon=4, **limits), Ledger(tmp_path / "ledger")
        return server._service(Host(), policy, table, V, ledger)

    january = serve("january.csv", with_ids(TABLE))
    later = with_ids(TABLE) | {"age": [17, *TABLE["age"][1:]], "more": TABLE["glucose"]}
    with pytest.raises(InputError, match=r"much the same columns.*january\.csv\.noise"):
        serve("february.csv", later)
    february = serve("february.csv", later, noise=tmp_path / "january.csv.noise")
    assert cells(served(february).columns["age"]) == cells(served(january).columns["age"])
    with january.release.store.editing() as entries:
        entries["blocks"] = 2
    with pytest.raises(InputError, match="2 blocks"):
        serve("january.csv", with_ids(TABLE))


def test_a_server_keeps_its_noise_and_its_count_of_ids_across_restarts(tmp_path):
    sites, alice = Sites(tmp_path), with_ids(TABLE)
    bob = {"id": alice["id"], "y": [None] * 20 + TABLE["glucose"][20:]}
    policy = Policy(epsilon=2, max_ids=1500, noise=tmp_path / "noise")
    results = []
    for _ in range(2):
        with sites.serving(alice, policy=policy):
            results.append(sites.impute(bob, radii={"age": 1}))
    assert results[0].fills == results[1].fills
    assert results[0].report["privacy"]["epsilon"] == sites.events("started")[0]["epsilon"] == 2
    assert [event["peer_total"] for event in sites.events("submitted")] == [600, 1200]
    with sites.serving(alice, policy=policy), pytest.raises(PeerError, match="300 are left"):
        sites.impute(bob, radii={"age": 1})
