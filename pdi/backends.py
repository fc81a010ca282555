"""The engines on which the circuits can run. Importing this loads nothing heavy."""

from enum import StrEnum


class Backend(StrEnum):
    AUTO = "auto"
    EMBEDDED = "embedded"
    SEMI2K = "semi2k"

    @property
    def description(self) -> str:
        if self is Backend.EMBEDDED:
            return "pdi's own two-party engine"
        return f"MP-SPDZ's {self}-party.x"
