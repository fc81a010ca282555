"""Warnings about columns, with one warning for all the columns that share a cause."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_LISTED = 5


@dataclass(frozen=True)
class Note:
    cause: str
    column: str
    text: str
    """What follows "column NAME of FILE"."""
    example: str = ""
    lead: str = ""
    """What precedes it."""
    codes: Sequence[str] = ()
    """The texts that are neither values nor gaps, and that --na would make gaps."""


def grouped(source: str, notes: Iterable[Note]) -> list[str]:
    """Spell out the first note of each cause, and name the columns of the others."""
    by_cause: dict[str, list[Note]] = {}
    for note in notes:
        by_cause.setdefault(note.cause, []).append(note)
    warnings = []
    for first, *others in by_cause.values():
        names = [repr(note.column) + f" ({note.example!r})" * bool(note.example) for note in others]
        likewise = f". The same goes for {columns_in_words(names)}" if others else ""
        named = " ".join(options("--na", own.column, own.codes) for own in (first, *others))
        advice = f". To fill such cells, give {named}" if first.codes else ""
        title = f"{first.lead}column {first.column!r} of {source}"
        warnings.append(f"{title}{' ' * first.text[0].isalpha()}{first.text}{likewise}{advice}")
    return warnings


def options(flag: str, column: str, texts: Iterable[str]) -> str:
    return " ".join(f"{flag} {shlex.quote(f'{column}={text}')}" for text in texts)


def columns_in_words(names: Sequence[str]) -> str:
    return f"column{'s' * (len(names) > 1)} {listed(names)}"


def listed(items: Sequence[str], separator: str = ", ") -> str:
    rest = f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else ""
    return separator.join(items[:_LISTED]) + rest
