"""Telling identifiers and free text from the columns that measure or classify something.

Names, addresses, postcodes and full dates of birth count as identifiers. No other row's email
address or remark is right for a row, and it could expose the person whose it is, so such a column
is neither filled nor learnt from unless the user names it.

Alice's peers see which of her columns she serves. So a column's name decides wherever it can, and
the values are judged only by what most of them look like and by how many there are.
"""

import re
from collections.abc import Iterable, Sequence
from enum import StrEnum

import numpy as np

from pdi.tables.naming import Meaning, meaning, vocabulary, words
from pdi.tables.table import Column, Kind, Table

_ROWS_TO_JUDGE, _MANY_ROWS = 20, 200
_MANY_VALUES = 20
_FEW_PERSONS = 12
_SAMPLED_LABELS = 200
_PHRASE_WORDS, _SENTENCE_WORDS = 4, 8
_PHONE_DIGITS, _SERIAL_DIGITS, _CARD_DIGITS = 7, 8, 14
_SPELLINGS, _NEARLY_ALL = 4, 0.9
_TICKS = {"y", "x", "true", 1}
_COUNTER_WORDS = vocabulary("index row rowname rownames")
_PERSONAL_FORM = re.compile(
    r"""[^@\s]+@[^@\s]+\.\w+ | https?://\S+ | \d{1,3}(\.\d{1,3}){3}
    | [\da-fA-F-]{32,}                                            # a UUID or a hash
    | (\+\d+[ -]?)?\(?\d{2,5}\)?[ -]\d{2,4}[ -]\d{4}([ -]\d{4})?  # a telephone or card number
    | [A-Z]{1,2}\d[A-Z\d]?\ \d[A-Z]{2} | [A-Z]\d[A-Z]\ \d[A-Z]\d | \d{5}-\d{4}  # a postcode
    | \d+\w?,?\ .+\ (?i:st|street|rd|road|ave|avenue|lane|ln|drive|dr|way|close|blvd)\b.*
    """,
    re.VERBOSE,
)


class Role(StrEnum):
    IDENTIFIER = "identifier"
    FREE_TEXT = "free text"
    FLAG = "flag"
    """Its only value means yes, as in a box that is ticked, and a blank means no."""


def personal_columns(table: Table) -> dict[str, str]:
    """Return the columns that could expose a person, each with the reason in a few words."""
    schema, found = table.sheet.reading.schema, {}
    for name, column in table.columns.items():
        said = schema.columns[name].kind if schema and name in schema.columns else None
        if said in (Role.IDENTIFIER, Role.FREE_TEXT):
            found[name] = f"{said}, by the schema file"
        elif own := role(column):
            by_name = meaning(name) not in (None, Meaning.CATEGORY)
            found[name] = f"{own}, by its {'name' if by_name else 'values'}"
    return found


def role(column: Column) -> Role | None:
    """Return None for a column that measures or classifies."""
    named = meaning(column.name)
    if named in (Meaning.PERSON_ID, Meaning.PERSONAL):
        return Role.IDENTIFIER
    if named is Meaning.REMARK and column.numbers is None and not column.boolean:
        return Role.FREE_TEXT
    if column.kind is None:
        return Role.IDENTIFIER if named is Meaning.CONTACT else None
    if column.kind in (Kind.DATE, Kind.DATETIME):
        return Role.IDENTIFIER if named is Meaning.BIRTH else None
    if len(column.labels) < 3 or column.kind is Kind.TIME:
        return None
    sample = column.labels[:: len(column.labels) // _SAMPLED_LABELS + 1]
    if column.numbers is None:
        return _of_text(column, named, sample)
    return Role.IDENTIFIER if _numbers_identify(column, named, sample) else None


def _of_text(column: Column, named: Meaning | None, sample: Sequence[str]) -> Role | None:
    formed = 2 * sum(bool(_PERSONAL_FORM.fullmatch(label)) for label in sample) > len(sample)
    if formed or named is Meaning.CONTACT or _is_key(column, named):
        return Role.IDENTIFIER
    counts = np.bincount(column.codes[column.known])
    # The share of values that occur once estimates the chance that a gap's value is a new one.
    novelty, judged = np.sum(counts == 1) / counts.sum(), counts.sum() >= _ROWS_TO_JUDGE
    length = np.median([len(label.split()) for label in sample])
    if length >= _PHRASE_WORDS and named is not Meaning.CATEGORY:
        sentences = length >= _SENTENCE_WORDS and len(counts) >= _MANY_VALUES
        return Role.FREE_TEXT if sentences or novelty >= (0.25 if judged else 0.75) else None
    new = novelty > 0.5 if counts.sum() >= _MANY_ROWS else novelty >= 0.75
    return Role.IDENTIFIER if new and (judged or named is Meaning.SERIAL) else None


def _is_key(column: Column, named: Meaning | None) -> bool:
    """Under a name such as `subject` or `sample_id`, a few values are categories."""
    values, known = len(column.labels), int(np.count_nonzero(column.known))
    if named is Meaning.PERSON:
        return values >= min(known, _FEW_PERSONS)
    return named is Meaning.KEY and values >= min(known, _MANY_VALUES)


def _numbers_identify(column: Column, named: Meaning | None, sample: Sequence[str]) -> bool:
    """A measurement taken for an identifier would lose its fills, so numbers need a telling name
    or a telling form."""
    assert column.numbers is not None
    numbers, digits = column.numbers[column.known], np.median(list(map(len, sample)))
    if np.mean((numbers >= 0) & (numbers % 1 == 0)) < 0.9 or named is Meaning.CATEGORY:
        return False
    if named is Meaning.CONTACT:
        return bool(digits >= _PHONE_DIGITS)
    distinct, judged = 10 * len(column.labels) >= 9 * len(numbers), len(sample) >= _MANY_VALUES
    if _is_key(column, named) or (named is Meaning.SERIAL and (digits > 4 or judged & distinct)):
        return True
    if not judged or not all(map(str.isdecimal, sample)):
        return False
    first = np.array([int(label[0]) for label in sample])
    if digits >= _CARD_DIGITS:  # times since 1970 are as long, but all begin with 1
        return bool(np.mean(first == 1) < 0.9)
    if np.mean([len(label) == digits for label in sample]) < 0.9:
        return False
    # Random serial numbers begin with any digit alike. Amounts do not.
    random = digits >= _SERIAL_DIGITS and 0.35 < np.mean(first >= 5) < 0.75 and len(set(first)) > 7
    padded = any(label[0] == "0" and len(label) > 1 for label in sample)
    return bool(random or (padded and (distinct or digits >= _PHONE_DIGITS)))


def flags(columns: Iterable[Column]) -> list[str]:
    """Return the columns with blanks and a single value, which is no evidence of what those hold.

    A number other than 1 may have been measured once, and a value in nearly all rows may be a
    constant. So those count only among several such columns, as the choices of one question.
    """
    ticks, numbers, common = list[str](), list[str](), list[str]()
    for column in columns:
        if not 0 < len(column.labels) <= _SPELLINGS or column.known.all():
            continue
        numeric, own = column.numbers is not None, column.numbers
        values = set(column.keys() if own is None else np.unique(own[column.known]))
        if len(values) > 1:
            continue
        judged = len(column.known) >= _ROWS_TO_JUDGE
        if values <= _TICKS:
            ticks.append(column.name)
        elif judged and (not numeric or values.pop() in range(2, _MANY_VALUES)):
            full = column.known.mean() > _NEARLY_ALL
            (common if full else numbers if numeric else ticks).append(column.name)
    return ticks + numbers + common if len(ticks + numbers) > 1 else ticks


def informs(column: Column) -> bool:
    """Whether a model can learn from it: it is no constant, identifier, free text or counter."""
    values, known = len(column.labels), int(np.count_nonzero(column.known))
    if values < 2 or (role(column) and not column.admitted):
        return False
    if column.numbers is None:
        return values < known and (known < _ROWS_TO_JUDGE or 2 * values <= known)
    if column.kind is not Kind.NUMBER or 2 * values <= known:
        return True
    numbers = column.numbers[column.known]
    if (numbers != np.floor(numbers)).any():
        return True
    keyed = meaning(column.name) in (Meaning.KEY, Meaning.SERIAL)
    if keyed or _COUNTER_WORDS.intersection(words(column.name)[-1:]):
        return False
    if values < known or known < _ROWS_TO_JUDGE:
        return True
    # Whole numbers that never repeat: are they sorted, dense, or long and all of one length?
    lengths = set(map(len, column.labels))
    dense, serial = np.ptp(numbers) < 2 * known, len(lengths) == 1 and min(lengths) > 5
    return not (dense or serial or (np.diff(numbers) > 0).all())
