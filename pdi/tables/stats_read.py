"""Reading the files of SPSS, Stata and SAS, with their value labels and declared missing values."""

import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pdi.config.reading import Reading
from pdi.config.values import tidy
from pdi.errors import InputError, PdiError, reason
from pdi.tables.sheet import Declared, Format, Sheet, check_size
from pdi.tables.texts import Texts

_READERS = {
    Format.SPSS: "read_sav",
    Format.STATA: "read_dta",
    Format.SAS: "read_sas7bdat",
    Format.SAS_TRANSPORT: "read_xport",
}
_INAPPLICABLE = re.compile(
    r"(?i)\b(not applicable|inapplicable|inap|iap|nap|does not apply|not in universe|niu"
    r"|(legitimate|valid) skip|trifft nicht zu)\b"
)

Values = dict[str, list[Any]]
"""By column, each row's value as pyreadstat gives it, with None for the system's missing value."""


def library(purpose: str) -> Any:
    try:
        import pyreadstat
    except ImportError:
        raise InputError(f"{purpose} needs pyreadstat: pip install 'pdi[stats]'") from None
    return pyreadstat


def load(
    source: str, data: bytes, kind: Format, encoding: str | None, *, dates: bool = True
) -> tuple[Values, Any]:
    """Return the values and pyreadstat's metadata. Without `dates`, those stay numbers."""
    read = getattr(library(f"reading the {kind} file {source}"), _READERS[kind])
    settings = {"encoding": encoding, "output_format": "dict"}
    more = {} if kind is Format.SAS_TRANSPORT else {"user_missing": True}
    try:
        _, header = read(io.BytesIO(data), metadataonly=True, **settings)
        check_size(source, header.number_rows or 0, header.number_columns)
        values, metadata = read(
            io.BytesIO(data), disable_datetime_conversion=not dates, **settings, **more
        )
    except (PdiError, MemoryError):
        raise
    except Exception as error:  # pyreadstat also passes on the errors of dates and encodings
        advice = "; give its --encoding" * bool(re.search("codec|encoding", str(error)))
        raise InputError(
            f"cannot read the {kind} file {source}: {reason(error)}{advice}"
        ) from error
    return {name: list(column) for name, column in values.items()}, metadata


def read_stats(source: str, data: bytes, kind: Format, reading: Reading) -> Sheet:
    values, metadata = load(source, data, kind, reading.encoding)
    labels = _catalog(source, metadata) if kind is Format.SAS else metadata.variable_value_labels
    cells, declared, categories = [], {}, set()
    for name, column in values.items():
        numeric = metadata.readstat_variable_types[name] != "string"
        texts = _texts(column, labels.get(name, {}), numeric=numeric)
        cells.append(Texts.of(list(map(texts.__getitem__, column))))
        own = _declared(texts, labels.get(name, {}), metadata.missing_ranges.get(name, ()), numeric)
        declared[tidy(name)] = own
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
    )


def _catalog(source: str, metadata: Any) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a second file, which is looked for beside the table."""
    path = Path(source)
    beside = path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")
    for catalog in filter(Path.is_file, beside):
        try:
            formats = library("reading SAS files").read_sas7bcat(catalog)[1].value_labels
        except Exception as error:
            raise InputError(f"cannot read the SAS catalog {catalog}: {reason(error)}") from error
        used = metadata.variable_to_label
        return {name: formats[used[name]] for name in used if used[name] in formats}
    return {}


def _texts(column: Sequence[Any], labels: Mapping[Any, str], *, numeric: bool) -> dict[Any, str]:
    """Return the text of each distinct value, and of each that has a label."""
    values = {*column, *labels}
    floats = np.array([value for value in values if isinstance(value, float)])
    with np.errstate(over="ignore"):  # Stata's default type, whose 1.1 would be 1.100000023841858
        single = bool((floats.astype(np.float32) == floats).all())

    def text(value: Any) -> str:
        if value is None:
            return ""
        if isinstance(value, str):  # among numbers, a letter is a special missing value
            return f".{value}" if numeric else value
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
            return str(int(value))
        return str(np.float32(value) if single and isinstance(value, float) else value)

    return {value: text(value) for value in values}


def _declared(
    texts: Mapping[Any, str], labels: Mapping[Any, str], ranges: Sequence[Any], numeric: bool
) -> Declared:
    def is_missing(value: Any) -> bool:
        if isinstance(value, str):
            return numeric or any(value == own["lo"] for own in ranges)
        return isinstance(value, float) and any(own["lo"] <= value <= own["hi"] for own in ranges)

    meanings = {tidy(texts[value]): label for value, label in labels.items()}
    missing = frozenset(tidy(text) for value, text in texts.items() if is_missing(value))
    inapplicable = (code for code in missing if _INAPPLICABLE.search(meanings.get(code, "")))
    return Declared(meanings, missing, frozenset(inapplicable))
