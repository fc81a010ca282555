"""What Bob can choose about a job. Importing this loads nothing heavy."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from pdi.backends import Backend


class Split(StrEnum):
    VERTICAL = "vertical"
    HORIZONTAL = "horizontal"


class Strategy(StrEnum):
    MEAN = "mean"
    SAMPLE = "sample"
    MODE = "mode"


class Access(StrEnum):
    BLIND = "blind"
    PLAIN = "plain"


class Protocol(StrEnum):
    AUTO = "auto"
    PAPER = "paper"
    BATCH = "batch"


EQUAL = "equal"
Radii = Mapping[str, float | str]
"""Predictor names, each with a positive radius or EQUAL."""


@dataclass(frozen=True, kw_only=True)
class Options:
    split: Split = Split.VERTICAL
    id_column: str | None = None
    columns: tuple[str, ...] = ()
    radii: Radii | None = None
    """None selects the default plan."""
    strategy: Strategy | None = None
    access: Access = Access.BLIND
    protocol: Protocol = Protocol.AUTO
    backend: Backend = Backend.AUTO
