"""The Python interface."""

import queue
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import date, time
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import pdi
from pdi.config.reading import Reading
from pdi.frames.cells import filled, sheet_of
from pdi.remote.identity import generate

pytestmark = [
    pytest.mark.filterwarnings("error::pdi.PdiWarning"),
    pytest.mark.usefixtures("reused_base_ots"),
]

ALICE = pd.DataFrame({"id": ["r", "q", "p", "t"], "a": [50, 1, 1, 1]})
BOB = pd.DataFrame({"id": ["p", "q", "r", "t"], "y": [None, 1.5, 9, 2.5]})
FILLED = BOB.assign(y=[2, 1.5, 9, 2.5])
JOB = {"split": "vertical", "id": "id", "radius": {"a": 2}, "backend": "embedded"}


def simulate(alice=ALICE, bob=BOB, **changes):
    return pdi.simulate(alice=alice, bob=bob, **JOB | changes)


def test_index_and_dtypes_are_kept_and_the_inputs_unchanged():
    def days(*numbers):
        return pd.to_datetime([f"2024-03-{number:02}" for number in numbers])

    whole = pd.DataFrame(
        {
            "count": pd.array([3, 2, 90, 4], "Int64"),
            "small": np.array([0.2, 0.1, 9, 0.3], np.float32),
            "level": pd.Categorical(["lo", "lo", "hi", "lo"], ["lo", "mid", "hi"], ordered=True),
            "word": pd.Categorical(pd.array(["a", "a", "b", "a"], "string")),
            "code": pd.Categorical([7, 7, 2, 7]),
            "ok": pd.array([False, False, True, False], "boolean"),
            "day": days(3, 1, 30, 5),
            "zoned": days(3, 1, 30, 5).tz_localize("Asia/Kolkata"),
            "wait": pd.to_timedelta([90, 60, 900, 120], "s"),
            "region": pd.array(["NA", "NA", "EU", "NA"], "string"),
            "price": [Decimal("1.50"), Decimal("1.25"), Decimal(9), Decimal("1.75")],
            5: [date(2024, 1, day) for day in (2, 1, 9, 3)],
            "at": [time(9), time(8), time(23), time(10)],
            "arrow": pd.array([3, 2, 90, 4], "int16[pyarrow]"),
        }
    ).set_axis(pd.MultiIndex.from_arrays([BOB["id"], [5, 5, 1, 0]]))
    gaps = pd.DataFrame(False, whole.index, whole.columns)
    gaps.iloc[0] = True
    alice, bob = ALICE.copy(), whole.mask(gaps)
    before = bob.copy()
    result = simulate(alice, bob, not_na="NA")
    assert_frame_equal(result.data, whole, check_exact=True)
    assert_frame_equal(result.mask, gaps)
    assert result.report["cells_filled"] == whole.shape[1]
    assert_frame_equal(bob, before)
    assert_frame_equal(alice, ALICE)


@pytest.mark.parametrize(
    ("column", "text", "value", "dtype"),
    [
        (pd.Categorical(["a", None]), "new", "new", "category"),
        (pd.array([1, None], "Int8"), "2.6", 3, "Int8"),
        (pd.array([1, None], "Int8"), "300", 300, "Int64"),
        (pd.array([True, None], "boolean"), "no", False, "boolean"),
        (pd.array([True, None], "boolean"), "maybe", "maybe", "object"),
        ([None, None], "2.5", 2.5, "object"),
        (
            pd.to_datetime([None, None]).as_unit("s"),
            "2024-01-31",
            pd.Timestamp(2024, 1, 31),
            "datetime64[s]",
        ),
        (pd.array([None, None], "string"), "007", "007", "string"),
    ],
)
def test_a_value_that_only_alice_has(column, text, value, dtype):
    frame = pd.DataFrame({"y": column})
    data, warnings = filled(frame, sheet_of(frame, "Bob", None, Reading()), {(1, 0): text})
    assert (data["y"][1], str(data["y"].dtype)) == (value, dtype)
    assert len(warnings) == (dtype != str(frame["y"].dtype))


def test_keywords_may_name_columns_of_either_party():
    bob = BOB.assign(y=[-999, 1.5, 9, 2.5], notes=[[1]] * 4)
    with pytest.warns(pdi.PdiWarning, match="'notes' .* is not used") as caught:
        result = simulate(bob=bob, na={"y": -999}, numeric="a", radius={"a": np.int64(2)})
    assert result.warnings == [str(warning.message) for warning in caught]
    assert [warning.filename for warning in caught] == [__file__]
    assert_frame_equal(result.data.drop(columns="notes"), FILLED)


@pytest.mark.parametrize(
    ("changes", "error", "complaint"),
    [
        ({"split": "diagonal"}, pdi.InputError, "split takes vertical, horizontal"),
        ({"radius": {"a": -1}}, pdi.InputError, "radius of 'a'"),
        ({"bob": "bob.csv"}, pdi.InputError, "must be a pandas DataFrame"),
        ({"bob": BOB.iloc[:0]}, pdi.InputError, "has 0 rows"),
        ({"alice": ALICE.assign(id="p")}, pdi.InputError, "duplicate ID 'p' on row 0 and row 1"),
        ({"categorical": ["yy"]}, pdi.InputError, "'yy', .* did you mean 'y'.*; nor has"),
        ({"alice": ALICE.assign(a=list("wxyz"))}, pdi.InputError, "column 'a' holds text"),
        ({"colums": ["y"]}, TypeError, "'colums'"),
    ],
)
def test_errors_are_typed_and_leave_no_thread(changes, error, complaint):
    before = set(threading.enumerate())
    with pytest.raises(error, match=complaint):
        simulate(**changes)
    assert "alice" not in {thread.name for thread in set(threading.enumerate()) - before}


def test_horizontal_with_labels_and_kinds_that_only_alice_has():
    seen = pd.to_datetime(["2024-01-01", "2024-01-03", "2024-06-01"])
    alice = pd.DataFrame({"x": [5, 5, 50], "town": ["=Ulm", "=Ulm", "BONN"], "seen": seen})
    town = pd.Categorical([None, None, "Bonn"])
    bob = pd.DataFrame(
        {"x": [5, 50, 80], "town": town, "seen": seen[:0].append(pd.to_datetime([None] * 3))}
    )
    result = simulate(alice, bob, split="horizontal", id=None, radius={"x": 2})
    assert result.data["town"].tolist() == ["=Ulm", "Bonn", "Bonn"]
    assert result.data["seen"].tolist() == [pd.Timestamp(2024, 1, 2), seen[2], pd.NaT]
    assert result.mask.sum().tolist() == [0, 2, 2]


def test_draws_and_an_earlier_plan():
    result = simulate(radius=None, plan=simulate().plan, draws=3)
    assert [draw["y"][0] in (1.5, 2.5) for draw in result.draws] == [True] * 3


@pytest.fixture
def served(tmp_path):
    """Yield Bob's keywords for an Alice who serves in a thread."""
    for name in ("alice", "bob"):
        generate(tmp_path / name, 365)

    def keys(own, other):
        files = f"{own}.key", f"{own}.crt", f"{other}.crt"
        return dict(zip(("key", "cert", "trust"), (tmp_path / f for f in files), strict=True))

    addresses, stop = queue.Queue(), threading.Event()
    with ThreadPoolExecutor() as pool:
        server = pool.submit(
            pdi.serve,
            ALICE.assign(secret=5),
            split="vertical",
            id="id",
            listen="127.0.0.1:0",
            exact=True,
            allow_columns="a",
            audit_log=tmp_path / "audit",
            ledger=tmp_path / "ledger",
            ready=addresses.put,
            stop=stop,
            **keys("alice", "bob"),
        )
        server.add_done_callback(lambda _: addresses.put(None))
        try:
            yield {"peer": addresses.get(timeout=120) or server.result(), **keys("bob", "alice")}
        finally:
            stop.set()
        assert server.result() is None


def test_two_machines(served):
    assert_frame_equal(pdi.impute(BOB, **JOB, **served).data, FILLED)
    imputer = pdi.PrivateImputer(
        split="vertical", id="id", radius={"a": 2}, options={"backend": "embedded"}, **served
    )
    assert_frame_equal(imputer.fit_transform(BOB), FILLED[["y"]])
    with pytest.raises(pdi.PeerError, match="does not allow the use of column 'secret'"):
        pdi.impute(BOB, **JOB | {"radius": {"secret": 1}}, **served)
    with pytest.raises(pdi.PeerError, match="certificate"):
        pdi.impute(BOB, **JOB, **served | {"trust": served["cert"]})


def imputer(**changes):
    own = {name: JOB[name] for name in ("split", "id", "radius")}
    return pdi.PrivateImputer(alice=ALICE, options={"backend": "embedded"}, **own | changes)


def test_the_transformer_in_a_pipeline():
    bob = BOB.set_axis([9, 8, 7, 6])
    pipeline = clone(make_pipeline(imputer(), LinearRegression()).set_output(transform="pandas"))
    pipeline.fit(bob, 3 * FILLED["y"])
    assert pipeline[-1].feature_names_in_.tolist() == ["y"]
    assert pipeline[0].mask_["y"].to_dict() == {9: True, 8: False, 7: False, 6: False}
    assert pipeline.predict(bob.iloc[:1]) == pytest.approx([6])


def test_training_rows_are_donors_and_their_gaps_are_not_asked_again():
    bob = BOB.assign(town=pd.Categorical(["Ulm", None, "Bonn", "Ulm"]))
    fitted = imputer().set_output(transform="pandas").fit(bob.iloc[1:])
    new = pd.DataFrame({"id": ["p"], "y": [None], "town": pd.Categorical([None])}, index=[42])
    assert fitted.transform(new).to_dict("index") == {42: {"y": 2, "town": "Ulm"}}
    assert fitted.report_["cells_filled"] == 2


def test_the_transformer_on_arrays():
    options = {"backend": "embedded"}
    alice, training = np.array([[5.5, 10]]), np.array([[5.5, 20], [50, 70]])
    fitted = pdi.PrivateImputer(split="horizontal", alice=alice, radius={0: 2}, options=options)
    assert fitted.fit(training).transform([[5.5, np.nan]]).tolist() == [[5.5, 15]]
    assert fitted.get_feature_names_out().tolist() == ["x0", "x1"]


def test_misusing_the_transformer():
    with pytest.raises(NotFittedError):
        imputer().transform(BOB)
    with pytest.raises(ValueError, match="feature names"):
        imputer().fit(BOB).transform(BOB[["y", "id"]])
    with pytest.raises(pdi.InputError, match="either alice, or peer"):
        imputer(peer="127.0.0.1:1").fit(BOB)


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import pandas as pd, pdi\n"
        "print('started')\n"
        f"alice, bob = pd.DataFrame({ALICE.to_dict()}), pd.read_json('bob.json')\n"
        f"print(pdi.simulate(alice=alice, bob=bob, **{JOB}).data['y'][0])\n"
    )
    BOB.to_json(tmp_path / "bob.json")
    output = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True)
    assert output.split() == ["started", "2.0"]
