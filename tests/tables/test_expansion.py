"""A small file cannot fill the memory. The files here are scaled down, and so is the limit."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.forms import read_content

from pdi.errors import InputError
from pdi.tables import sheet


def workbook(cells, padding=b""):
    book, saved, padded = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for name, value in ({"A1": "x", "B1": "y", "A2": 1, "B2": 2} | cells).items():
        book.active[name] = value
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(padded, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<sheetData>", b"<sheetData>" + padding))
    return padded.getvalue()


def parquet(column, **settings):
    output = io.BytesIO()
    pq.write_table(pa.table({"x": column}), output, store_schema=False, **settings)
    return output.getvalue()


def repeated(rows):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int8), ["a" * 10_000])


DELTA = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}
FILES = {
    "stray cells": lambda: workbook({"MHD3": 1, "A50000": 1}),
    "white space": lambda: workbook({}, b" " * 5_000_000),
    "gzip": lambda: gzip.compress(b"x,y\n" + b"1,2\n" * 1_000_000),
    "dictionary": lambda: parquet(repeated(1000)),
    "nested dictionary": lambda: parquet(pa.ListArray.from_arrays([0, 1000], repeated(1000))),
    "shared prefixes": lambda: parquet(repeated(1000).cast(pa.string()), **DELTA),
    "runs": lambda: parquet(np.zeros(2_000_000, np.int8)),
    "short rows": lambda: ",".join(f"c{n}" for n in range(1000)) + "\n1" * 5000,
}


@pytest.fixture(autouse=True)
def _small_limit(monkeypatch):
    monkeypatch.setattr(sheet, "SMALL_TABLE", 1 << 20)


@pytest.mark.parametrize("name", FILES)
def test_a_file_that_expands_too_far_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="bytes but expands to more than"):
        read_content(tmp_path, FILES[name]())


@pytest.mark.parametrize("form", ["gzip", "Parquet"])
def test_many_short_cells_are_refused_even_if_their_bytes_are_few_enough(tmp_path, form):
    ones = (np.random.default_rng(0).random(1_200_000) < 0.02).astype(np.int8)
    text = b"a,b,c,d\n" + b"%d,%d,%d,%d\n" * (len(ones) // 4) % tuple(ones.tolist())
    content = gzip.compress(text, 1) if form == "gzip" else parquet(ones, compression="none")
    assert 100 * len(content) > len(text)
    with pytest.raises(InputError, match="more than 1,048,576 cells"):
        read_content(tmp_path, content)


def test_the_message_names_the_corner_of_the_stray_cells(tmp_path):
    with pytest.raises(InputError, match="stray cells that stretch it to MHD1000"):
        read_content(tmp_path, workbook({"MHD3": 1, "A1000": 1}))


def test_a_large_table_that_is_packed_as_usual_is_read(tmp_path):
    numbers = np.random.default_rng(0).integers(0, 10, 100_000)
    towns = np.array([f"the town with the number {n}" for n in range(10)])[numbers].tolist()
    for content in (parquet(towns), gzip.compress("\n".join(["x", *towns]).encode(), 6)):
        assert read_content(tmp_path, content).rows == 100_000
