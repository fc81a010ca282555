"""Reading the files of SPSS, Stata and SAS, with their value labels and declared missing values."""

import contextlib
import io
import re
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from pdi.config.reading import Reading
from pdi.config.values import tidy
from pdi.errors import InputError, PdiError, reason, trying_to
from pdi.tables.sheet import Declared, Format, Sheet, check_expansion, check_size
from pdi.tables.stats_dates import Moment, Scale, scale_of
from pdi.tables.texts import Texts

_PARSERS = {
    Format.SPSS: "sav/zsav",
    Format.STATA: "dta",
    Format.SAS: "sas7bdat",
    Format.SAS_TRANSPORT: "xport",
}
_INAPPLICABLE = re.compile(
    r"(?i)\b(not applicable|inapplicable|inap|iap|nap|does not apply|not in universe|niu"
    r"|(legitimate|valid) skip|trifft nicht zu)\b"
)

Values = dict[str, list[Any]]
"""By column, each row's value as the package stores it. None is the system's missing value, and a
letter among numbers is a special one, such as .a."""


def library(purpose: str) -> Any:
    try:
        import pyreadstat
    except ImportError:
        raise InputError(f"{purpose} needs pyreadstat: pip install 'pdi[stats]'") from None
    return pyreadstat


def load(source: str, data: bytes, kind: Format, encoding: str | None) -> tuple[Values, Any]:
    """Return the values, with dates as numbers, and pyreadstat's metadata."""
    # Its public reader of transport files would drop the letters of special missing values.
    read = library(f"reading the {kind} file {source}")._readstat_parser.parser_entry_point
    settings = {"parser_format": _PARSERS[kind], "encoding": encoding, "output_format": "dict"}
    try:
        _, header = read(io.BytesIO(data), metadataonly=True, **settings)
        rows, columns = header.number_rows or 0, header.number_columns
        check_size(source, rows, columns)
        cells = rows * columns
        check_expansion(source, len(data), 2 * cells, "save it without compression", cells)
        values, metadata = read(
            io.BytesIO(data), disable_datetime_conversion=True, user_missing=True, **settings
        )
    except (PdiError, MemoryError):
        raise
    except Exception as error:  # pyreadstat also passes on the errors of encodings
        advice = "; give its --encoding" * bool(re.search("codec|encoding", str(error)))
        raise InputError(
            f"cannot read the {kind} file {source}: {reason(error)}{advice}"
        ) from error
    return {name: list(column) for name, column in values.items()}, metadata


def read_stats(source: str, data: bytes, kind: Format, reading: Reading) -> Sheet:
    values, metadata = load(source, data, kind, reading.encoding)
    labels = _catalog(source, metadata) if kind is Format.SAS else metadata.variable_value_labels
    cells, declared, categories, stored = [], {}, set(), dict[str, type]()
    for name, column in values.items():
        storage, meanings = metadata.readstat_variable_types[name], labels.get(name, {})
        distinct = {*column, *meanings}
        texts = {value: _text(value, storage) for value in distinct}
        ranges = metadata.missing_ranges.get(name, ())
        missing = {value for value in distinct if _is_missing(value, storage, ranges)}
        if storage == "string":
            stored[tidy(name)] = str
        elif scale := scale_of(kind, metadata.original_variable_types[name]):
            moments = _moments(scale, set(column) - missing)
            if any(isinstance(moment, timedelta) for moment in moments.values()):
                stored[tidy(name)] = timedelta
            elif moments:  # a code for "missing", such as -9, must not turn dates into datetimes
                for code in distinct - moments.keys():
                    moments |= _moments(scale, {code})
                texts |= {n: str(m) for n, m in moments.items() if not isinstance(m, timedelta)}
        cells.append(Texts.of(list(map(texts.__getitem__, column))))
        own = declared[tidy(name)] = _declared(texts, meanings, missing)
        # Labels on only some values, such as the ends of a scale, leave the column numeric.
        answers = {tidy(texts[value]) for value in set(column)} - own.missing - {""}
        if answers and answers <= own.labels.keys():
            categories.add(tidy(name))
    return Sheet(
        source=source,
        format=kind,
        names=list(map(tidy, values)),
        cells=cells,
        places=np.arange(1, (len(cells[0]) if cells else 0) + 1),
        reading=reading,
        form={"encoding": metadata.file_encoding} if metadata.file_encoding else {},
        categories=frozenset(categories),
        declared=declared,
        stored=stored,
    )


def _catalog(source: str, metadata: Any) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a second file, which is looked for beside the table."""
    path = Path(source)
    beside = path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")
    for catalog in filter(Path.is_file, beside):
        with trying_to(f"read the SAS catalog {catalog}", Exception):
            formats = library("reading SAS files").read_sas7bcat(catalog)[1].value_labels
        used = metadata.variable_to_label
        return {name: formats[used[name]] for name in used if used[name] in formats}
    return {}


def _text(value: Any, storage: str) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return value if storage == "string" else f".{value}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    # As a double, the 1.1 of Stata's default type would be 1.100000023841858.
    return str(np.float32(value) if storage == "float" else value)


def _moments(scale: Scale, values: set[Any]) -> dict[float, Moment]:
    """Return what each of the numbers stands for, or nothing if one is outside the calendar."""
    numbers = [value for value in values if isinstance(value, int | float)]
    with contextlib.suppress(OverflowError, ValueError):
        return dict(zip(numbers, scale.moments(numbers), strict=True))
    return {}


def _is_missing(value: Any, storage: str, ranges: Sequence[Any]) -> bool:
    if isinstance(value, str):
        return storage != "string" or any(value == own["lo"] for own in ranges)
    return isinstance(value, float) and any(own["lo"] <= value <= own["hi"] for own in ranges)


def _declared(texts: Mapping[Any, str], labels: Mapping[Any, str], missing: set[Any]) -> Declared:
    meanings = {tidy(texts[value]): label for value, label in labels.items()}
    codes = frozenset(tidy(texts[value]) for value in missing)
    inapplicable = (code for code in codes if _INAPPLICABLE.search(meanings.get(code, "")))
    answers = {code: label for code, label in meanings.items() if code not in codes}
    return Declared(answers, codes, frozenset(inapplicable))
