"""What Bob keeps of a private vertical job. It holds nothing about any one person of Alice's."""

from typing import Annotated, Literal

import msgspec
import numpy as np

from pdi.arrays import Floats
from pdi.horizontal.model import Described
from pdi.privacy import encoding
from pdi.tables.table import Table

NOISY = 0.08
"""With more noise than this, in standard deviations, even a large shift is partly shrunk away."""
REPLICATES = 200
"""How often the errors of an estimate are simulated."""


class Scores(msgspec.Struct, frozen=True):
    """A column of Bob's as a few well-behaved numbers: the normal score of a number's rank, or
    indicators of a category's common labels."""

    column: str
    described: Described

    def at(self, table: Table) -> Floats:
        """Return (rows, scores), with zero where there is no value."""
        return np.nan_to_num(encoding.features(table.column(self.column), self.described.summary))


class Term(msgspec.Struct, frozen=True):
    """A part of a shift, which is a row's value of the term times `mean`."""

    scores: Scores | None
    """None for the constant. Another term is the score at this `place`, less the `centre`."""
    place: Annotated[int, msgspec.Meta(ge=0)]
    centre: float
    mean: list[float]
    """For each of the column's scores."""
    spread: list[Annotated[list[float], msgspec.Meta(min_length=REPLICATES, max_length=REPLICATES)]]
    """A draw adds this matrix times standard normal numbers, which are the same for all columns."""


class Correction(msgspec.Struct, frozen=True):
    scores: Scores
    terms: list[Term]
    """The constant comes first. There are none if Alice's help does not show."""
    linearity: Annotated[float, msgspec.Meta(gt=0, lt=1)]
    """See `tilting.tilt`."""
    noise: Annotated[float, msgspec.Meta(gt=0)]
    """In the difference of a feature, in its standard deviations."""


class Evidence(msgspec.Struct, frozen=True):
    """What Bob keeps of a job with one partner."""

    columns: tuple[str, ...]
    """Hers."""
    shared: float
    """About how many of his people she has."""
    shared_error: float
    corrections: dict[str, Correction]
    crowded: list[str]
    """His columns for which the job had too few factors."""
    version: Literal[1] = 1
