"""Telling identifiers and free text from the columns that measure or classify something.

No other row's email address, account number or remark is right for a row, so such a column is
neither filled nor learnt from. A measurement taken for an identifier would lose its fills, so a
column of numbers needs a telling name or a telling form.
"""

import re
from enum import StrEnum

import numpy as np

from pdi.tables.table import Column, Kind

_ROWS_TO_JUDGE = 20
_SAMPLED_LABELS = 200
_SENTENCE_WORDS = 4
_SERIAL_DIGITS = 8
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+")
_ADDRESS = re.compile(r"[^@\s]+@[^@\s]+\.\w+|https?://\S+")


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


_ID_WORDS = vocabulary("id uid uuid guid mrn ssn iban identifier seqn")
_CONTACT_WORDS = vocabulary("email mail phone telephone tel mobile fax url")
_SERIAL_WORDS = vocabulary("no nr number key account serial ref barcode")
_NAME_WORDS = vocabulary("name surname firstname lastname address")
_TEXT_WORDS = vocabulary("note notes comment comments remark remarks")
_COUNTER_WORDS = vocabulary("index row rowname rownames")


class Role(StrEnum):
    IDENTIFIER = "identifier"
    FREE_TEXT = "free text"


def words(name: str) -> list[str]:
    """Split a name such as `patientID` or `account_no` into its words, in lower case."""
    return [word.lower() for word in _WORDS.findall(name)]


def role(column: Column) -> Role | None:
    """Return None for a column that measures or classifies."""
    known = int(np.count_nonzero(column.known))
    if len(column.labels) < 3 or column.kind not in (Kind.TEXT, Kind.NUMBER):
        return None
    last = "".join(words(column.name)[-1:])
    if column.numbers is None:
        return _of_text(column, known, last)
    return Role.IDENTIFIER if _numbers_identify(column, known, last) else None


def _of_text(column: Column, known: int, last_word: str) -> Role | None:
    values = len(column.labels)
    if 20 * values < known:
        return None
    sample = column.labels[:: values // _SAMPLED_LABELS + 1]
    if 2 * sum(bool(_ADDRESS.fullmatch(label)) for label in sample) > len(sample):
        return Role.IDENTIFIER
    # The share of values that occur once estimates the chance that a gap's value is a new one.
    novelty = np.count_nonzero(np.bincount(column.codes[column.known]) == 1) / known
    sentences = np.mean([len(label.split()) for label in sample]) >= _SENTENCE_WORDS
    if last_word in _TEXT_WORDS or (sentences and last_word not in _NAME_WORDS):
        return Role.FREE_TEXT if novelty >= (0.25 if known >= _ROWS_TO_JUDGE else 0.75) else None
    if _named_identifier(last_word, values, known):
        return Role.IDENTIFIER
    judged = known >= _ROWS_TO_JUDGE or last_word in _NAME_WORDS | _SERIAL_WORDS
    return Role.IDENTIFIER if judged and novelty >= 0.75 else None


def _named_identifier(last_word: str, values: int, known: int) -> bool:
    """A person's ID repeats over their visits, but a `site_id` with few values is a category."""
    many = values == known or (values >= _ROWS_TO_JUDGE and 20 * values >= known)
    return many and last_word in _ID_WORDS | _CONTACT_WORDS


def _numbers_identify(column: Column, known: int, last_word: str) -> bool:
    assert column.numbers is not None
    values = len(column.labels)
    named = _named_identifier(last_word, values, known)
    if not named and 10 * values < 9 * known:
        return False
    numbers = column.numbers[column.known]
    if numbers.min() < 0 or (numbers != np.floor(numbers)).any():
        return False
    sample = column.labels[:: values // _SAMPLED_LABELS + 1]
    lengths = set(map(len, sample))
    if last_word in _CONTACT_WORDS:  # `mobile` may also count something
        return min(lengths) > 6
    if named or (last_word in _SERIAL_WORDS and (known >= _ROWS_TO_JUDGE or min(lengths) > 4)):
        return True
    if known < _ROWS_TO_JUDGE or len(lengths) > 1 or not all(map(str.isdecimal, sample)):
        return False
    if any(label.startswith("0") for label in sample):
        return True
    # Random serial numbers begin with any digit alike. Amounts and timestamps do not.
    high = sum(label[0] >= "5" for label in sample) / len(sample)
    return min(lengths) >= _SERIAL_DIGITS and 0.35 < high < 0.75 and len({s[0] for s in sample}) > 7


def informs(column: Column) -> bool:
    """Whether a model can learn from it: it is no constant, identifier, free text or counter."""
    values, known = len(column.labels), int(np.count_nonzero(column.known))
    if values < 2 or role(column):
        return False
    if column.numbers is None:
        return values < known and (known < _ROWS_TO_JUDGE or 2 * values <= known)
    if column.kind is not Kind.NUMBER or 2 * values <= known:
        return True
    numbers = column.numbers[column.known]
    if (numbers != np.floor(numbers)).any():
        return True
    if set(words(column.name)[-1:]) & (_ID_WORDS | _SERIAL_WORDS | _COUNTER_WORDS):
        return False
    if values < known or known < _ROWS_TO_JUDGE:
        return True
    # Whole numbers that never repeat: are they sorted, dense, or long and all of one length?
    lengths = set(map(len, column.labels))
    dense, serial = np.ptp(numbers) < 2 * known, len(lengths) == 1 and min(lengths) > 5
    return not (dense or serial or (np.diff(numbers) > 0).all())
