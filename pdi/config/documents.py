"""Reading the TOML files that people write, with errors that name the key."""

import contextlib
import dataclasses
import difflib
import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from enum import EnumType
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import msgspec

from pdi.config.values import tidy
from pdi.errors import InputError, trying_to

_WORDS = {
    "array": "a list",
    "bool": "true or false",
    "float": "a number",
    "int": "a whole number",
    "object": "a table",
    "str": "a text",
}
"""For the types that msgspec's errors name."""


def text_of(path: Path, source: str) -> str:
    """`source` names the file in errors, as in "the plan p.toml"."""
    with trying_to(f"read {source}"):
        data = path.read_bytes()
    try:
        return re.sub("\r\n?", "\n", data.decode(json.detect_encoding(data)))
    except UnicodeDecodeError as error:
        raise InputError(f"{source} is not UTF-8 text; save it as UTF-8") from error


@contextlib.contextmanager
def parsed(text: str, source: str, versions: tuple[int, ...]) -> Iterator[dict[str, Any]]:
    """Yield a document of one of these versions, without its key `version`. An error in the block
    is said to be in the `source`."""
    with trying_to(f"read {source}", ValueError, RecursionError):
        document = tomllib.loads(text)
    if type(version := document.pop("version", None)) is not int or version not in versions:
        lines = " or ".join(f"'version = {known}'" for known in versions)
        raise InputError(f"{source} must say {lines}")
    try:
        yield document
    except InputError as error:
        raise InputError(f"in {source}, {error}") from None


def typed(value: object, kind: Any, key: str = "") -> Any:
    """Return the value at a dotted `key` as the type `kind`, which may be any that msgspec knows.

    msgspec ignores a dataclass's unknown keys, and its errors leave out a mapping's keys. So those
    two are converted entry by entry. A mapping's keys are names, and are tidied.
    """
    base = get_args(kind)[0] if get_origin(kind) is Annotated else kind
    within = f"{key}." if key else ""
    if isinstance(value, dict) and get_origin(base) is Mapping:
        value = {tidy(n): typed(own, get_args(base)[1], within + n) for n, own in value.items()}
    elif isinstance(value, dict) and dataclasses.is_dataclass(base):
        require_known(value, [field.name for field in dataclasses.fields(base)], within)
        hints = get_type_hints(base, include_extras=True)
        value = {name: typed(own, hints[name], within + name) for name, own in value.items()}
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        raise InputError(_complaint(str(error), base, key)) from None


def require_known(table: Mapping[str, Any], known: list[str], within: str = "") -> None:
    """A misspelt key is an error, lest what it says be silently lost."""
    for name in table:
        if name not in known:
            close = difflib.get_close_matches(name.casefold(), known, n=1)
            advice = f"the keys here are {', '.join(known)}"
            advice += "; a name with a dot needs quotes" * isinstance(table[name], dict)
            advice = f"did you mean {close[0]!r}?" if close else advice
            raise InputError(f"there is the unknown key {within + name!r}; {advice}")


def _complaint(error: str, kind: Any, key: str) -> str:
    if isinstance(kind, EnumType):
        return f"{key!r} must be one of {', '.join(map(str, kind))}"
    if missing := re.fullmatch(r"Object missing required field `(\w+)`", error):
        return f"{f'{key}.{missing[1]}'.lstrip('.')!r} is missing"
    problem, _, place = error.replace(" | null", "").partition(" - at `$")
    problem = re.sub(
        r"`([a-z| ]+)`",
        lambda types: " or ".join(_WORDS.get(own, own) for own in types[1].split(" | ")),
        problem[0].lower() + problem[1:],
    )
    advice = "; a name with a dot needs quotes" * problem.endswith("got a table")
    return f"{key + place.rstrip('`')!r} is wrong: {problem}{advice}"
