"""Record IDs. They are compared as text, so what a spreadsheet did to them matters."""

import re

import numpy as np

from pdi.arrays import Rows
from pdi.errors import InputError
from pdi.tables.na_values import MISSING, encode
from pdi.tables.sheet import Sheet
from pdi.tables.texts import END, Texts

_WHOLE_WITH_POINT = re.compile(r"-?\d+[.,]00?")
_ROUNDED = re.compile(rf"{END}([0-9][.,][0-9]+[eE]\+[0-9]+){END}")
_PADDED = re.compile(rf"{END}(0\d+)(?={END})")


def id_index(sheet: Sheet, name: str) -> int:
    """'' names an unnamed first column. Case is ignored if nothing has the exact name."""
    if sheet.has(name) or name == sheet.names[0]:
        return sheet.names.index(name)
    alike = [at for at, other in enumerate(sheet.names) if other.casefold() == name.casefold()]
    if len(alike) != 1 or not name:
        raise InputError(sheet.lacks(name))
    return alike[0]


def read_ids(sheet: Sheet, index: int) -> tuple[list[str], list[str]]:
    """Return the IDs and any warnings."""
    name, coded = sheet.names[index], encode(sheet, index, is_id=True)
    codes, ids = coded.codes, coded.labels.unpacked()
    if (codes == MISSING).any():
        row = int(np.argmax(codes == MISSING))
        mark = sheet.cells[index][row].strip()
        hint = f"; if {mark!r} is an ID, name it with --not-na" if mark else ""
        raise InputError(f"{sheet.where(row)} has an empty ID in column {name!r}{hint}")
    if len(ids) < len(codes):
        row = int(np.argmax(codes != np.arange(len(codes))))
        raise InputError(
            f"duplicate ID {ids[codes[row]]!r} on {sheet.place(codes[row])} and {sheet.where(row)}"
        )
    title = f"ID column {name!r} of {sheet.source}"
    if all(map(_WHOLE_WITH_POINT.fullmatch, ids)):
        whole = [text.rstrip("0")[:-1] for text in ids]
        if len(set(whole)) == len(ids):
            return whole, [f"{title} has decimals: {ids[0]!r} is matched as {whole[0]!r}"]
    return ids, [f"{title} {doubt}" for doubt in _doubts(coded.labels)]


def _doubts(ids: Texts) -> list[str]:
    """One search of the packed texts is far quicker than one for each."""
    if rounded := _ROUNDED.search(END + ids.packed):
        return [f"has {rounded[1]!r}: a spreadsheet may have cut digits off a long ID"]
    if padded := _PADDED.findall(END + ids.packed):
        every = set(ids)
        if twin := next((text for text in padded if text.lstrip("0") in every), None):
            return [f"has both {twin!r} and {twin.lstrip('0')!r}, which count as different records"]
    return []


def padding_doubt(ids: list[str], shared: Rows) -> str | None:
    """Say so if the IDs that did not match are those that leading zeros would affect."""
    matched = np.zeros(len(ids), bool)
    matched[shared] = True
    if with_zeros := set(_PADDED.findall(END.join(["", *ids, ""]))):
        padded = np.fromiter(map(with_zeros.__contains__, ids), bool)
        if matched[padded].any():
            return None
        example = ids[int(np.argmax(padded))]
        return (
            f"no ID with a leading zero matched: {example!r} is not {example.lstrip('0') or '0'!r}"
        )
    if not all(map(str.isdecimal, ids)):
        return None
    lengths = np.fromiter(map(len, ids), np.int64)
    width = int(lengths[matched].min()) if matched.any() else int(lengths.max()) + 2
    short = lengths < width
    # With a fair chance that so few are simply absent from the other file, say nothing.
    if not short.any() or (matched.any() and (1 - matched[~short].mean()) ** short.sum() > 0.01):
        return None
    example = ids[int(np.argmax(short))]
    which = f"no ID of fewer than {width} digits matched" if matched.any() else "no ID matched"
    return f"{which}, perhaps for leading zeros: {example!r} is not {example.zfill(width)!r}"
