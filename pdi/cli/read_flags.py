"""The options that say how to read a file."""

from dataclasses import dataclass

from pdi.tables.reading import Reading


@dataclass(frozen=True, kw_only=True)
class ReadFlags:
    def reading(self) -> Reading:
        return Reading()
