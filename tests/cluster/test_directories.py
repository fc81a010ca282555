"""Reading, cutting and writing a directory, with no job in between."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.clusters import contents, write_directory

from pdi.cluster import cutting, writing
from pdi.cluster.directory import open_directory
from pdi.cluster.pool import Pool, open_pool
from pdi.cluster.results import Result, Results
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.job.merging import distinct_warnings, of_blocks
from pdi.job.outcome import Outcome
from pdi.tables.ids import loosened
from pdi.tables.texts import Texts


def opened(path, key=None):
    return open_directory(Pool(), path, key, Reading())


def cut(path, count, key=None):
    (scratch := Path(f"{path}-scratch")).mkdir()
    return cutting.cut(Pool(), opened(path, key), count, scratch)


def store(results, sheet, fills):
    results.store(0, Result("", {}, []), sheet, Outcome([fills], None, {}, [], dict))


def test_ids_that_can_match_have_one_hash():
    for spellings in (["7", "007", "7.0", " 7", "7,00"], ["AB-012", "ab 12", "\uff21\uff22_12"]):
        assert len({loosened([own.strip()])[0] for own in spellings}) == 1
        assert len(set(cutting.hashed_ids([Texts.of(spellings)]).tolist())) == 1


def test_the_hash_is_even_and_never_changes():
    """Both parties rely on it, and so does stored noise."""
    hashes = cutting.hashed_ids([Texts.of([str(number) for number in range(64_000)])])
    assert np.ptp(np.bincount((hashes % 16).astype(int))) < 600
    assert cutting.hashed_ids([Texts.of(["P-1"]), Texts.of(["x"])])[0] == 1150418972677484590


def test_a_record_has_one_block_whatever_the_files_and_the_count(tmp_path):
    his = pd.DataFrame({"id": np.arange(1, 401), "y": 1.5})
    hers = pd.DataFrame({"x": 2.5, "id": [f"{n:05}" for n in range(400, 0, -1)]})
    fine = cut(write_directory(tmp_path / "his", his, files=5), 4, "id")
    coarse = cut(write_directory(tmp_path / "hers", hers, files=2), 2, "id")
    assert sum(own.rows for own in fine) == 400
    for number, pieces in enumerate(fine):
        table = pieces.table()
        assert set(map(int, table.ids)) < set(map(int, coarse[number % 2].table().ids))
        assert table.sheet.places.tolist() == list(map(int, table.ids))


def test_a_row_more_is_at_most_a_row_more_in_the_sample(tmp_path):
    """Most rows have many twins, and the added one brings a column's first gap."""
    frame = pd.DataFrame(np.random.default_rng(0).integers(3, size=(2000, 2)), columns=["a", "b"])

    def sampled(name, first):
        rows = pd.concat([pd.DataFrame(first, columns=["a", "b"]), frame]).astype("Int64")
        path = write_directory(tmp_path / name, rows, files=1)
        (scratch := tmp_path / f"{name}-scratch").mkdir()
        cells = cutting.sample(Pool(), opened(path), 4, scratch).table().sheet.cells
        return pd.Series(list(zip(*cells, strict=True))).value_counts()

    before = sampled("before", [])
    assert 430 < before.sum() < 570
    assert before.min() > 30
    for number, row in enumerate([(0, 0), (2, 1), (None, 1)]):
        assert sampled(str(number), [row]).sub(before, fill_value=0).abs().sum() <= 1


def test_the_files_come_back_with_their_names_and_schema(tmp_path):
    table = pa.table(
        {
            "n": pa.array([1, None, 3, None], pa.int16()),
            "c": pa.array(["a", "b", None, "a"]).dictionary_encode(),
            "nested": [[1], [], None, [2, 3]],
        }
    )
    parts = {"site=1/a.parquet": table[:3], "site=2/a.parquet": table[3:], "z.parquet": table[:0]}
    for name, part in parts.items():
        (path := tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(part, path, compression="zstd")
    (tmp_path / "in" / "_SUCCESS").touch()
    (pieces,), results = cut(tmp_path / "in", 1), Results(tmp_path)
    store(results, pieces.table().sheet, {(3, 0): "4", (2, 1): "b"})

    def write(out, flagged):
        directory = opened(tmp_path / "in")
        assert not writing.write(Pool(), directory, results, out, flagged)
        return pa.concat_tables(pq.ParquetFile(out / name).read() for name in parts)

    filled = write(tmp_path / "out", {})
    assert contents(tmp_path / "out").keys() == parts.keys()
    assert filled.schema == pq.read_schema(tmp_path / "in/z.parquet")
    assert filled.to_pydict() == table.to_pydict() | {"n": [1, None, 3, 4], "c": list("abba")}
    assert write(tmp_path / "flags", {"n_filled": 0})["n_filled"].to_pylist() == [0, 0, 0, 1]

    directory = opened(tmp_path / "in")
    pq.write_table(table, tmp_path / "in/z.parquet")
    with pytest.raises(InputError, match="has changed since"):
        writing.write(Pool(), directory, results, tmp_path / "late", {})
    assert not [*tmp_path.glob("late"), *tmp_path.glob("pdi-*")]


def test_all_files_keep_one_schema_and_their_known_cells(tmp_path):
    columns = {
        "until": pa.array([datetime(9999, 12, 31), datetime(2024, 1, 31)], pa.timestamp("us")),
        "town": pa.array(["Ulm", None], pa.string_view()),
        "n": pa.array([1, None], pa.int8()),
        "tags": pa.array([["a"], []], pa.list_(pa.string_view())),
    }
    (tmp_path / "in").mkdir()
    for row in range(2):
        part = pa.table(columns)[row : row + 1]
        pq.write_table(part, tmp_path / f"in/{row}.parquet", use_deprecated_int96_timestamps=True)
    (pieces,), results = cut(tmp_path / "in", 1), Results(tmp_path)
    sheet = pieces.table().sheet
    assert sheet.cells[0][0].startswith("9999-12-31 00:00:00")
    store(results, sheet, {(1, 1): "a\x1b", (1, 2): "300"})
    out, directory = tmp_path / "out", opened(tmp_path / "in")
    warnings = writing.write(Pool(), directory, results, out, {"f": 2})
    assert warnings == ["column 'n' could not hold its fills, and is now int64"]
    files = [pq.ParquetFile(own, coerce_int96_timestamp_unit="us") for own in sorted(out.iterdir())]
    assert {file.schema.column(0).physical_type for file in files} == {"INT96"}
    fills = {"town": ["Ulm", r"a\x1b"], "n": [1, 300], "f": [0, 1]}
    filled = pa.concat_tables(file.read() for file in files)
    assert filled.to_pydict() == pa.table(columns).to_pydict() | fills


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ({"a": ["x"]}, "holds int64 in .* and string in"),
        ({"a": [1], "b": [1]}, "only one has 'b'"),
        (None, "cannot read .*2.parquet as a Parquet file"),
    ],
)
def test_files_that_do_not_belong_together_are_named(tmp_path, second, words):
    pq.write_table(pa.table({"a": [1]}), tmp_path / "1.parquet")
    (tmp_path / "2.parquet").write_text("a\n1\n")
    if second:
        pq.write_table(pa.table(second), tmp_path / "2.parquet")
    with pytest.raises(InputError, match=words):
        opened(tmp_path)


def test_no_directory_is_replaced_or_written_into(tmp_path):
    table = write_directory(tmp_path / "table", pd.DataFrame({"a": [1, 2, 3]}))
    for out, words in ((table / "out", "would change"), (tmp_path, "new or empty")):
        with pytest.raises(InputError, match=words):
            writing.check_destination(out, [table])


def test_counts_add_up_over_blocks_whatever_a_column_is_called():
    column = {"cells_filled": 2, "shift": {"size": 0.5}}
    report = {"kind": "private", "bytes": 9, "rows": {"alice": 7, "bob": 5}}
    whole = of_blocks([report | {"columns": {"size": column, "bob": column}}] * 2, [1])
    assert (whole["bytes"], whole["rows"]) == (9, {"alice": 7, "bob": 10})
    assert whole["columns"] == dict.fromkeys(("size", "bob"), column | {"cells_filled": 4})


def test_a_warning_is_given_once_for_all_blocks():
    found = distinct_warnings([["3 cells of 'a'"], ["1,200 cells of 'a'", "3 cells of 'b'"]])
    assert found == ["in block 1 of 2, 3 cells of 'a'", "in block 2 of 2, 3 cells of 'b'"]
    assert len(distinct_warnings([["3 cells of 'a1'"], ["3 cells of 'a2'"]])) == 2


@pytest.mark.parametrize("address", ["tcp://192.0.2.1:8786", "192.0.2.1:8786", "0.0.0.0:8786"])
def test_a_scheduler_beyond_loopback_needs_tls(address, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", pytest.fail)
    with pytest.raises(InputError, match="needs Dask's TLS"), open_pool(address):
        pass
