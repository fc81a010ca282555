"""The kinds of value that a column can hold."""

from enum import StrEnum


class Kind(StrEnum):
    """Two parties' columns can be pooled if they are of one kind. All but text have numbers."""

    NUMBER = "number"
    TEXT = "text"
    DATE = "date"
    """Days since 1970."""
    DATETIME = "datetime"
    """Seconds since 1970, in UTC if an offset is written."""
    TIME = "time"
    """Seconds since midnight."""
