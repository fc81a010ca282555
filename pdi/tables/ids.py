"""Record IDs. They are compared as text, so what a spreadsheet did to them matters."""

import hashlib
import itertools
import re
import string
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Mask, Rows
from pdi.config.keys import Key, key_names
from pdi.errors import InputError
from pdi.tables import dates
from pdi.tables.column import Column
from pdi.tables.kinds import Kind
from pdi.tables.na_values import encode
from pdi.tables.sheet import Sheet
from pdi.tables.texts import END, Texts, factorised

BETWEEN = "\x1f"
"""Separates the parts of an ID whose key has several columns."""
_STAND_IN = "\x1e"
"""Begins the ID of a row whose key has a blank. Reading strips it from the start of any cell."""
LOOSE_HINT = "--loose-ids ignores case, spaces, punctuation and leading zeros"
EXACT = "="
_KEY_NAME = re.compile(r"(?i:(^|[\W_])(id|key|mrn|ssn|seqn|uuid|guid|identifier)$)|[a-z]I[Dd]$")
_MIN_KEY_ROWS = 20
_MOSTLY = 0.9
_SAMPLED_IDS = 20
_CHANCE = 0.01
_ZERO_DECIMALS = re.compile(rf"(?<=\d)[.,]00?(?=[{END}{BETWEEN}])")
_LEADING_ZEROS = re.compile(r"(?<!\d)0+(?=\d)")
_PUNCTUATION = re.compile(rf"[^\w{END}{BETWEEN}]|_")
_FORMS = str.maketrans(string.digits + string.ascii_letters, "9" * 10 + "a" * 26 + "A" * 26)
_WHOLE_WITH_POINT = re.compile(r"-?\d+[.,]00?")
_ROUNDED = re.compile(rf"{END}([0-9][.,][0-9]+[eE]\+[0-9]+){END}")
_PADDED = re.compile(rf"{END}(0\d+)(?={END})")


def key_indices(sheet: Sheet, key: Key) -> list[int]:
    """'' names an unnamed first column. Case is ignored if nothing has the exact name."""
    indices = []
    for name in key_names(key, sheet.source, sheet.names):
        exact = sheet.has(name) or name == sheet.names[0]
        alike = [at for at, other in enumerate(sheet.names) if other.casefold() == name.casefold()]
        if not (exact or (name and len(alike) == 1)):
            raise InputError(sheet.lacks(name))
        indices.append(sheet.names.index(name) if exact else alike[0])
    return list(dict.fromkeys(indices))


@dataclass(frozen=True)
class KeyPart:
    """One column of a key."""

    texts: list[str]
    """Per row, in the form that the parties compare. A blank is ''."""
    blank: Mask
    ambiguous: bool
    """Whether it holds dates that stay as written, for lack of an order of day and month."""
    warnings: list[str]


def read_ids(sheet: Sheet, key: Sequence[int]) -> tuple[list[str], list[str]]:
    """Return each row's ID, which has a part for each column of the key, and any warnings.

    A row with a blank in its key gets a stand-in, made of its number and a hash of the table. So it
    is a subject of its own, matches no row of another table, and needs no case in any protocol.
    """
    parts = [read_part(sheet, index) for index in key]
    ids, warnings = parts[0].texts, [warning for part in parts for warning in part.warnings]
    if len(parts) > 1:
        ids = list(map(BETWEEN.join, zip(*(part.texts for part in parts), strict=True)))
    if blank := np.flatnonzero(np.any([part.blank for part in parts], axis=0)).tolist():
        content = "".join([*sheet.names, *(cells.packed for cells in sheet.cells)])
        digest = hashlib.sha256(content.encode(errors="surrogatepass")).hexdigest()[:32]
        for row in blank:
            ids[row] = f"{_STAND_IN}{digest}x{row}"
    # Many repeats are a design, such as visits of patients. A few are more likely a mistake.
    if (rows := repeated(ids)) and len(set(ids)) > _MOSTLY * len(ids):
        warnings.append(
            f"ID {shown(ids[rows[0]])!r} is on {sheet.place(rows[0])} and {sheet.where(rows[1])}, "
            "though most IDs are on one row; such rows are taken to describe the same subject"
        )
    return ids, warnings


def unkeyed(ids: list[str]) -> Mask:
    """Mark the rows whose key has a blank."""
    return np.fromiter(map(str.startswith, ids, itertools.repeat(_STAND_IN)), bool, len(ids))


def shown(text: str) -> str:
    """Return an ID as a message quotes it."""
    return text.replace(BETWEEN, ", ")


def read_part(sheet: Sheet, index: int) -> KeyPart:
    name, column = sheet.names[index], encode(sheet, index, is_id=True)
    # Different IDs that a spreadsheet has rounded to 1.2E+11 would pass for one subject's rows.
    if cut := _ROUNDED.search(END + column.texts.where(column.counts > 1).packed):
        raise InputError(
            f"duplicate ID {cut[1]!r} in column {name!r} of {sheet.source}: a spreadsheet "
            "seems to have cut digits off long IDs; export them as text"
        )
    column, unclear = _with_iso_dates(column, sheet.reading.date_order)
    doubts = _doubts(column.texts)
    if unclear:
        doubts.append(
            f"has dates such as {unclear!r}, in which the day or the month may come first. "
            "They match only the same text, unless you give --date-order"
        )
    texts, blank = column.texts.unpacked(), ~column.known
    if texts and all(map(_WHOLE_WITH_POINT.fullmatch, texts)):
        whole = [text.rstrip("0")[:-1] for text in texts]
        if len(set(whole)) == len(texts):
            texts, doubts = whole, [f"has decimals: {texts[0]!r} is matched as {whole[0]!r}"]
    if len(texts) < len(column.codes):
        texts = np.array([*texts, ""], object)[column.codes].tolist()
    if count := int(blank.sum()):
        mark = next(filter(None, column.marks), None)
        doubts.append(
            f"is blank in {count:,} row{'s' * (count > 1)}, from {sheet.place(int(blank.argmax()))}"
            "; such a row is matched with no other"
            + (f". If {mark!r} is an ID, name it with --not-na" if mark else "")
        )
    warnings = [f"ID column {name!r} of {sheet.source} {doubt}" for doubt in doubts]
    return KeyPart(texts, blank, bool(unclear), warnings)


def _with_iso_dates(column: Column, order: str | None) -> tuple[Column, str | None]:
    """Write a column of dates in one way, however it came.

    The order of day and month is never guessed, since a wrong guess would match wrong records.
    If it is unknown, the column stays as it is, and one of its dates is returned too.
    """
    labels = column.texts
    if not any(map(dates.match, labels.packed.split(END, _SAMPLED_IDS)[:-1])):
        return column, None
    dated = labels.shaped(dates.match)
    written = labels.where(dated)
    if 2 * len(written) <= len(labels) or not (styles := dates.possible_styles(written)):
        return column, None
    if len(styles) > 1 and not order:
        return column, written[0]
    style = styles[-1 if order == "mdy" else 0]
    texts = np.array(labels.unpacked(), object)
    texts[dated] = style.in_iso(written)
    return column.renamed(texts.tolist()), None


def numbered(ids: list[str]) -> tuple[Rows, list[str]]:
    """Return each row's position among the distinct IDs, and those."""
    codes, distinct = factorised(Texts.of(ids))
    return codes, distinct.unpacked()


def repeated(ids: list[str]) -> tuple[int, int] | None:
    """Return the first two rows that have the same ID, if there are any."""
    codes = factorised(Texts.of(ids))[0]
    row = int(np.argmax(codes != np.arange(len(codes))))
    return (int(codes[row]), row) if row else None


def evident_keys(columns: Iterable[Column]) -> list[str]:
    """Return the columns that look like IDs by their name, and then those that do by their form."""
    named, formed = [], []
    for column in columns:
        rows, distinct = int(column.known.sum()), len(column.labels)
        mostly_known = rows >= max(2, _MOSTLY * len(column.codes))
        if not mostly_known or column.kind not in (Kind.TEXT, Kind.NUMBER):
            continue
        if _KEY_NAME.search(column.name) and distinct >= min(rows, _MIN_KEY_ROWS):
            named.append(column.name)
        elif distinct == rows >= _MIN_KEY_ROWS and _are_serial(column):
            formed.append(column.name)
    return named + formed


def _are_serial(column: Column) -> bool:
    """Whether the values are tokens with digits, or whole numbers too close together to be all
    different by chance. Numbers with gaps are more likely a measurement that is to be filled."""
    if column.numbers is None:
        return all(" " not in shape and "9" in shape for shape in column.texts.shapes)
    whole = column.known.all() and not (column.numbers % 1).any()
    expected_ties = len(column.numbers) ** 2 / (2 * (np.ptp(column.numbers) + 1))
    return bool(whole and (column.coded or expected_ties > 5))


def loosened(ids: list[str]) -> list[str]:
    """Return the IDs without the differences that systems introduce in passing them on.

    Where that would make two different IDs of one table the same, or leave nothing of an ID, they
    keep their exact spelling, so that no record is matched with another's.
    """
    codes, distinct = factorised(Texts.of(ids))
    packed = unicodedata.normalize("NFKC", END + distinct.packed).casefold()
    packed = _LEADING_ZEROS.sub("", _PUNCTUATION.sub("", _ZERO_DECIMALS.sub("", packed)))
    loose = Texts(packed[1:])
    merged, _ = factorised(loose)
    forms = np.array(loose.unpacked(), object)
    unsafe = (np.bincount(merged)[merged] > 1) | (forms == "")
    exact = EXACT + np.array(distinct.unpacked(), object)
    return list(np.where(unsafe, exact, forms)[codes])


def kept_exact(loose: list[str]) -> list[str]:
    """Return the IDs that `loosened` had to leave as they were."""
    found = re.findall(f"{END}{EXACT}([^{END}]*)", END + END.join(loose))
    return list(map(shown, dict.fromkeys(found)))


def _doubts(ids: Texts) -> list[str]:
    """Return what suggests that a spreadsheet has changed some of the IDs."""
    if rounded := _ROUNDED.search(END + ids.packed):
        return [f"has {rounded[1]!r}: a spreadsheet may have cut digits off a long ID"]
    if padded := _PADDED.findall(END + ids.packed):
        every = set(ids)
        if twin := next((text for text in padded if text.lstrip("0") in every), None):
            return [f"has both {twin!r} and {twin.lstrip('0')!r}, which count as different records"]
    return []


def spelling_doubt(ids: list[str], shared: Rows) -> str | None:
    """Say so if no ID of some form matched, though others did. An ID's form is its length, its
    punctuation, the case of its letters and its leading zeros."""
    matched = np.isin(np.arange(len(ids)), shared)
    packed = _LEADING_ZEROS.sub("_", Texts.of(ids).packed)
    forms = factorised(Texts(packed.translate(_FORMS)))[0]
    usual = np.isin(forms, forms[matched])
    odd = ~usual & ~unkeyed(ids)
    # A few odd IDs may simply be absent from the other file, as some of the usual ones are.
    if not matched.any() or (1 - matched[usual].mean()) ** odd.sum() > _CHANCE:
        return None
    missed, found = (shown(ids[int(np.argmax(rows))]) for rows in (odd, matched))
    return f"no ID written like {missed!r} matched, unlike {found!r}; {LOOSE_HINT}"
