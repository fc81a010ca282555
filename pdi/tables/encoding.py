"""Finding a text file's encoding."""

import codecs
import re

import chardet

from pdi.errors import InputError

_EXPECTED = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_MARKED = {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}
"""These codecs write a byte-order mark of their own. The file's is to be written back instead."""
_ACCENTED_WORD = re.compile(rb"\w{0,20}[\x80-\xff][\w\x80-\xff]{0,20}")


def find_encoding(source: str, data: bytes, given: str | None) -> tuple[str, list[str]]:
    """Return its name and any warning. A byte-order mark overrules the one that is `given`."""
    found = chardet.detect(
        data,
        max_bytes=len(data) + 1,
        include_encodings=_EXPECTED,
        no_match_encoding="utf-8",
        compat_names=False,
    )["encoding"]
    name = codecs.lookup(given).name if given and found not in _MARKED else found
    if name is None or name == "ascii":  # None: it has many control characters
        name = "utf-8"
    name = _MARKED.get(name, name)
    if data.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        name = name.replace("-le", "-be")
    try:
        if "\0" in data.decode(name):
            raise InputError(f"{source} holds zero bytes; if it is a text file, give --encoding")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(name, "replace").count("\n") + 1
        raise InputError(
            f"line {line} of {source} is not {name.upper()} text; give the file's --encoding"
        ) from error
    if given or name != "cp1252" or not (word := _ACCENTED_WORD.search(data)):
        return name, []
    return name, [
        f"{source} is not UTF-8, and is read as cp1252, which gives {word[0].decode(name)!r}; "
        "if that looks wrong, give --encoding"
    ]
