"""Alice's model is fitted once, for people, whatever happens to the server and its table."""

import shutil
import stat
from pathlib import Path
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from support.helpers import converse, table_of, write_csv
from support.patients import patients
from support.private_model import model_of, released

from pdi.config.policy import ColumnFacts
from pdi.config.reading import Reading
from pdi.errors import InputError, PeerError
from pdi.evidence.interface import Allowance, Receipts
from pdi.evidence.private_model.method import PrivateModel
from pdi.horizontal import network
from pdi.horizontal.model import Model
from pdi.privacy import encoding, noise, people
from pdi.privacy.ledger import Ledger
from pdi.privacy.store import NoiseStore
from pdi.tables.table import read_table

TABLE = {name: patients(600)[name] for name in ("age", "glucose", "sex")}
ALL = Allowance("bob", tuple(TABLE))


@pytest.fixture(autouse=True)
def short_training(monkeypatch):
    monkeypatch.setattr(network, "_STEPS", (2, 2))


@pytest.fixture
def start(tmp_path):
    def start(columns=TABLE, **limits):
        return released(columns, tmp_path / "noise", Ledger(tmp_path / "ledger"), **limits)

    return start


def asked(answer):
    def ask(channel):
        return PrivateModel().ask(SimpleNamespace(channel=channel), None, [], None, Receipts())

    return converse(answer, ask)[1]


def test_a_restart_sends_the_same_model_and_writes_nothing(start, tmp_path):
    first, stored = start().model(ALL), (tmp_path / "noise").read_bytes()
    again = start()
    assert asked(lambda channel: again.answer(SimpleNamespace(channel=channel), ALL)) == first
    assert (tmp_path / "noise").read_bytes() == stored
    assert not again.warnings
    assert stat.S_IMODE((tmp_path / "noise").stat().st_mode) == 0o600


def test_a_second_release_has_fresh_noise_and_keeps_the_first(start):
    first = start().model(ALL)
    assert start().model(ALL) == first != start(release=2).model(ALL)
    assert start().model(ALL) == first


def test_a_changed_table_goes_on_serving_the_stored_model_and_says_so(start):
    first = start().model(ALL)
    later = start(TABLE | {"age": [17, *TABLE["age"][1:]], "more": TABLE["age"]})
    assert later.model(Allowance("bob", (*TABLE, "more"))) == first
    (warning,) = later.warnings
    assert "'age', 'more'" in warning
    assert "--release 2" in warning
    assert list(start({"age": TABLE["age"]}).model(ALL).columns) == ["age"]


def test_every_column_has_its_network_before_any_peer_asks():
    columns = patients(600)
    del columns["district"]
    assert all(own.layers for own in model_of(columns, epsilon=100).columns.values())
    few = model_of(columns, epsilon=100, max_models=1, columns=("income", *TABLE, "diagnosis"))
    assert [name for name, own in few.columns.items() if own.layers] == ["income"]


def test_a_peer_gets_only_the_columns_that_it_is_allowed():
    release, allowed = released(TABLE, epsilon=100), Allowance("bob", ("glucose", "sex"))
    part, whole = release.model(allowed), release.model(ALL)
    assert release.terms(allowed).columns == tuple(part.columns) == allowed.columns
    assert len(part.mean) == 2
    assert b"age" not in msgspec.json.encode(part)
    assert whole.columns["glucose"].layers
    assert not part.columns["glucose"].layers


def test_people_are_counted_with_noise_and_not_their_rows():
    visits = {"id": [f"p{row // 5}" for row in range(600)]} | TABLE
    counts = {released(visits).terms(ALL).rows for _ in range(8)}
    assert len(counts) > 1
    assert all(abs(count - 120) < 80 for count in counts)


def test_one_persons_many_rows_do_not_show_her_label():
    columns = {"id": ["ann"] * 2000 + list(range(500)), "k": ["hers"] * 2000 + ["usual"] * 500}
    assert model_of(columns).columns["k"].labels.labels == ["usual"]


@pytest.mark.parametrize("key", [("patient", "visit"), ("visit", "patient"), ("wave", "code")])
def test_the_person_is_a_part_of_a_longer_key(tmp_path, key):
    person, other = sorted(key, key=("patient", "code").__contains__, reverse=True)
    columns = {person: [row // 4 for row in range(200)], other: [1, 2, 3, 4] * 50, "x": range(200)}
    table = read_table(write_csv(tmp_path / "t.csv", columns), key)
    assert (people.one_row_each(table) // 4).tolist() == list(range(50))


def test_a_repeated_id_stops_the_start_until_she_names_it_or_says_that_it_is_none(tmp_path):
    columns = {"row_id": range(600), "patient_id": [row % 16 for row in range(600)]} | TABLE
    path = write_csv(tmp_path / "t.csv", columns)
    for key in (None, "row_id"):
        with pytest.raises(InputError, match=r"--id patient_id.*--categorical patient_id"):
            people.require_named(read_table(path, key))
    people.require_named(read_table(path, "patient_id"))
    people.require_named(read_table(path, None, Reading(categorical=("patient_id",))))


def test_a_model_of_rows_is_not_served_as_one_of_people(start):
    start()
    with pytest.raises(InputError, match=r"single rows, and one person has 2.*--release 2"):
        start({"id": [row // 2 for row in range(600)]} | TABLE)


def test_the_smallest_delta_serves_a_hundred_categories():
    columns = {f"k{number}": ["u", "v"] * 1500 for number in range(100)}
    model = model_of(columns, delta=1e-12, epsilon=8)
    assert {len(own.labels.labels) for own in model.columns.values()} == {2}
    assert len(model.columns) == 100
    assert noise.Budget(1.0, 1e-17).common_labels({"u": 10**6}, 0.5, 1e-17) == {}


def test_public_facts_let_rare_labels_through_and_hold_the_range():
    columns = {"x": np.arange(300) % 50, "k": ["rare"] * 10 + ["Usual"] * 289 + ["unlisted"]}
    facts = {"x": ColumnFacts(range=(0, 49)), "k": ColumnFacts(labels=("usual", "rare"))}
    x, k = model_of(columns, epsilon=200, facts=facts).summaries.values()
    assert (x.low, x.high, k.labels) == (0, 49, ["usual", "rare"])


def test_a_file_from_the_time_of_synthetic_tables_keeps_its_model_and_its_budget(
    tmp_path, monkeypatch
):
    """It was made at epsilon 4 for four networks, of which a peer had asked for that of y."""
    path = shutil.copy(Path(__file__).parent / "stored/synthetic.noise", tmp_path / "noise")
    with NoiseStore(path, 1, "").editing() as entries:
        old = dict(entries)
    a, b = np.arange(6000) % 41, np.arange(6000) % 37
    columns = {"a": a, "b": b, "y": abs(a - 20) + b, "k": np.where(b > 20, "high", "low")}
    spent, train = [], network.train
    monkeypatch.setattr(network, "train", lambda *own: spent.append(own[4].rho) or train(*own))
    with pytest.raises(InputError, match=r"epsilon 4, not 5"):
        released(columns, path, epsilon=5)

    model = model_of(columns, path)
    assert model == model_of(columns, path)
    assert spent == pytest.approx([old["models_rho"] / 4] * 3, rel=1e-5)
    assert model.people == old["rows"]
    assert model.mean == pytest.approx(np.dot(old["mixture"]["weights"], old["mixture"]["means"]))
    points, y = encoding.points(table_of(columns).columns, model.summaries), model.columns["y"]
    estimates = y.numbers.numbers(y.network.predict(points, model.normal)[:, 0])
    assert np.std(estimates - columns["y"]) < 2


def first_column(message):
    return message["columns"]["age"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda m: m.update(version=2), "version"),
        (lambda m: m["mean"].pop(), "wrong size"),
        (lambda m: m["covariance"][0].pop(), "cannot be used"),
        (lambda m: m["mean"].__setitem__(0, np.nan), "mean"),
        (lambda m: m["covariance"][0].__setitem__(0, -1.0), "invalid covariance"),
        (lambda m: first_column(m)["numbers"].update(spread=0), "summary of numbers"),
        (lambda m: first_column(m).update(numbers=None), "one summary"),
        (lambda m: first_column(m).update(inputs=[0, 1]), "invalid input"),
        (lambda m: first_column(m)["layers"].pop(), "network has the wrong size"),
        (lambda m: m["columns"]["sex"]["labels"]["shares"].pop(), "summary of labels"),
    ],
)
def test_a_bad_message_is_a_clear_error(damage, cause, sound):
    message = msgspec.json.decode(sound)
    assert msgspec.convert(message, Model).columns
    damage(message)
    with pytest.raises(PeerError, match=cause):
        asked(lambda channel: channel.send(msgspec.msgpack.encode(message)))


@pytest.fixture(scope="module")
def sound():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(network, "_STEPS", (2, 2))
        return msgspec.json.encode(model_of(TABLE, epsilon=100))
