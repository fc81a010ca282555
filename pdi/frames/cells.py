"""A DataFrame as a sheet of text, and filled text back as values of the frame's own dtypes."""

import contextlib
from collections.abc import Callable, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from pdi.config.keys import Key, key_names
from pdi.config.reading import Reading
from pdi.config.values import name_of
from pdi.errors import InputError
from pdi.tables.column import key
from pdi.tables.sheet import Fills, Format, Sheet, by_column, check_size
from pdi.tables.texts import Texts

_NEAREST_TYPES: dict[Any, Callable[[str], Any]] = {
    bool | np.bool_: lambda text: {"true": True, "false": False}[key(text)],
    int | np.integer: lambda text: round(Decimal(text)),
    float | np.floating: float,
    Decimal: Decimal,
    datetime: lambda text: pd.to_datetime(text, utc=True),
    date: lambda text: pd.Timestamp(text).date(),
    time: time.fromisoformat,
    timedelta: lambda text: pd.Timedelta(round(Decimal(text) * 10**9)),
}
_MISFITS = (ArithmeticError, KeyError, TypeError, ValueError)


def sheet_of(frame: pd.DataFrame, source: str, id_column: Key | None, reading: Reading) -> Sheet:
    """The key may also be in levels of the index; those then come after the columns."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{source} must be a pandas DataFrame, not {type(frame).__name__}")
    check_size(source, *frame.shape)
    columns = [(name_of(label), values) for label, values in frame.items()]
    levels = {name_of(label): at for at, label in enumerate(frame.index.names) if label is not None}
    keyed = [] if id_column is None else key_names(id_column, source, [*dict(columns), *levels])
    for name in keyed:
        if name in levels and name not in dict(columns):
            columns.append((name, pd.Series(frame.index.get_level_values(levels[name]))))
    names, cells, warnings = [], [], []
    for name, values in columns:
        try:
            texts = _texts(values)
        except (TypeError, NotImplementedError):
            warnings.append(f"column {name!r} of {source} holds containers, and is not used")
            name, texts = "", [""] * len(frame)
        names.append(name)
        cells.append(Texts.of(texts))
    return Sheet(
        source=source,
        format=Format.FRAME,
        names=names,
        cells=cells,
        places=np.arange(len(frame)),
        reading=reading,
        warnings=warnings,
        categories=frozenset(n for n, v in columns if isinstance(v.dtype, pd.CategoricalDtype)),
    )


def _texts(values: "pd.Series[Any]") -> list[str]:
    codes, distinct = pd.factorize(values)
    items: Any = distinct
    if types.is_float_dtype(distinct.dtype):  # as a Python float, a float32 gains false digits
        items = np.asarray(items, getattr(items.dtype, "numpy_dtype", None))
    return list(np.array([*map(_text, items), ""], object)[codes])


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float | np.floating):  # pandas makes floats of whole numbers with gaps
        return str(int(value)) if value.is_integer() and abs(float(value)) < 2**53 else str(value)
    return str(value)


def filled(frame: pd.DataFrame, sheet: Sheet, fills: Fills) -> tuple[pd.DataFrame, list[str]]:
    """Return a filled copy, and a warning for each dtype that had to change."""
    result, warnings = frame.copy(), []
    for index, texts in by_column(fills, sheet.places).items():
        old = frame.iloc[:, index]
        own = dict(zip(sheet.cells[index].tidied(), sheet.places.tolist(), strict=True))
        new = _with_values(old.reset_index(drop=True), texts, own)
        result.isetitem(index, new.set_axis(frame.index))  # type: ignore[arg-type]
        if str(new.dtype) != str(old.dtype):
            warnings.append(
                f"column {sheet.names[index]!r} becomes {new.dtype}, because {old.dtype} cannot "
                "hold its new values"
            )
    return result, warnings


def mask_of(frame: pd.DataFrame, sheet: Sheet, fills: Fills) -> pd.DataFrame:
    mask = np.zeros(frame.shape, bool)
    for row, index in fills:
        mask[sheet.places[row], index] = True
    return pd.DataFrame(mask, frame.index, frame.columns)


def _with_values(
    old: "pd.Series[Any]", texts: dict[int, str], own: dict[str, int]
) -> "pd.Series[Any]":
    """`own` gives a row for each text that the column has, whose very value is then used."""
    rows, example = list(texts), _example(old)
    values = {t: old.iloc[own[t]] if t in own else _parsed(t, example) for t in set(texts.values())}
    new: list[Any] = [values[text] for text in texts.values()]
    if isinstance(old.dtype, pd.CategoricalDtype):
        if unseen := [value for value in dict.fromkeys(new) if value not in old.cat.categories]:
            old = old.cat.add_categories(unseen)
    elif example is None:
        with contextlib.suppress(ValueError):
            new = pd.to_numeric(new).tolist()
    dtypes: list[Any] = [old.dtype, "Int64"] if types.is_integer_dtype(old.dtype) else [old.dtype]
    for dtype in dtypes:
        with contextlib.suppress(*_MISFITS):
            return _assigned(old.astype(dtype), rows, new)
    return _assigned(old.astype(object), rows, new).infer_objects()


def _assigned(old: "pd.Series[Any]", rows: list[int], new: Sequence[Any]) -> "pd.Series[Any]":
    typed = old.dtype != object and not isinstance(old.dtype, pd.CategoricalDtype | pd.StringDtype)
    if typed and not types.is_string_dtype(old.dtype) and any(isinstance(v, str) for v in new):
        raise TypeError("pandas would make True of any word")
    column = old.copy()
    column.iloc[rows] = pd.Series(new, dtype=old.dtype).array
    return column


def _example(column: "pd.Series[Any]") -> object:
    """Return a value of the type that the column holds, even if it is empty."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(column.cat.categories)
    if len(known := column.dropna()):
        return known.iloc[0]
    if column.dtype == object:
        return None
    by_kind = {"b": True, "i": 0, "u": 0, "f": 0.0, "m": timedelta(), "M": datetime.min}
    return by_kind.get(column.dtype.kind, "")


def _parsed(text: str, example: Any) -> object:
    for kind, parse in _NEAREST_TYPES.items():
        if isinstance(example, kind):
            with contextlib.suppress(*_MISFITS):
                value = parse(text)
                return value.tz_convert(example.tzinfo) if kind is datetime else value
    return text
