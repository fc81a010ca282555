"""Finding a text file's encoding."""

import codecs
import re
from dataclasses import dataclass

from pdi.errors import InputError

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_WITHOUT_MARK = {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")
_ACCENTED_WORD = re.compile(r"[A-Za-z]{0,20}[^\x00-\x7f]\w{0,20}")
_SAMPLE = 1 << 16


@dataclass(frozen=True)
class Encoding:
    name: str
    byte_order_mark: bytes = b""
    warning: str | None = None


def find_encoding(source: str, data: bytes, given: str | None) -> Encoding:
    """A byte-order mark overrules the encoding that the user gives."""
    mark = next((mark for mark in _MARKS if data.startswith(mark)), b"")
    name = _MARKS.get(mark) or (codecs.lookup(given).name if given else _wide(data))
    encoding = Encoding(_WITHOUT_MARK.get(name or "", name or "utf-8"), mark)
    try:
        text = data.decode(encoding.name)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding.name, "replace").count("\n") + 1
        complaint = f"line {line} of {source} is not {encoding.name.upper()} text"
        if name:
            raise InputError(complaint) from error
        text = _western(data, error.start, complaint)
        example = _ACCENTED_WORD.findall(text[max(0, error.start - 20) : error.start + 20])[0]
        warning = (
            f"{source} is not UTF-8, and is read as cp1252, which gives {example!r}; "
            "if that looks wrong, give --encoding"
        )
        encoding = Encoding("cp1252", warning=warning)
    if "\0" in text:
        raise InputError(f"{source} holds zero bytes, so it is not a text file")
    return encoding


def _wide(data: bytes) -> str | None:
    """Recognise UTF-16 by its zero bytes: every separator and digit has one."""
    even, odd = data[:_SAMPLE:2].count(0), data[1:_SAMPLE:2].count(0)
    if max(even, odd) * 8 < min(len(data), _SAMPLE) or min(even, odd) * 4 >= max(even, odd):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _western(data: bytes, first_stray: int, complaint: str) -> str:
    """Detectors confuse the Latin code pages in short texts, so they only suggest other scripts."""
    lenient = data.decode("utf-8", "replace")
    strays = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) - strays >= strays:
        raise InputError(f"{complaint}, though other parts are; repair it, or give --encoding")
    try:
        if not _OTHER_SCRIPT.search(data):
            return data.decode("cp1252")
    except UnicodeDecodeError:
        pass

    import charset_normalizer

    start = data.rfind(b"\n", 0, first_stray) + 1
    sample = data[start : data.find(b"\n", start + _SAMPLE) % (len(data) + 1)]
    guess = charset_normalizer.from_bytes(sample).best()
    hint = f" (perhaps {guess.encoding})" if guess else ""
    raise InputError(f"{complaint}, nor does it look like cp1252; give --encoding{hint}")
