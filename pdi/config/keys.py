"""The key: the column by which the two parties' records are matched."""

from typing import Any

from pdi.config.values import Value, name_of

Key = str


class KeyValue(Value):
    metavar = "COLUMN"

    def from_python(self, name: str, given: Any) -> Key:
        return name_of(given)


KEY_HELP = "Match records by it, and not by row order."
