"""What Bob keeps of a private vertical job. It holds nothing about any one person of Alice's."""

from typing import Annotated, Literal

import msgspec

from pdi.evidence.totals.scores import Scores

NOISY = 0.08
"""With more noise than this, in standard deviations, even a large shift is partly shrunk away."""
REPLICATES = 200
"""How often the errors of an estimate are simulated."""


class Term(msgspec.Struct, frozen=True):
    """A part of a shift, which is a row's value of the term times `mean`."""

    scores: Scores | None
    """None for the constant."""
    centre: float
    mean: list[float]
    """For each of the column's scores."""
    spread: list[Annotated[list[float], msgspec.Meta(min_length=REPLICATES, max_length=REPLICATES)]]
    """A draw adds this matrix times standard normal numbers, which are the same for all columns."""
    linearity: Annotated[float, msgspec.Meta(gt=0, le=1)]
    """See `tilting.tilt`."""


class Correction(msgspec.Struct, frozen=True):
    scores: Scores
    terms: list[Term]
    """The constant comes first. There are none if Alice's help does not show."""
    errors: list[float]
    """The standard errors of the constant's mean."""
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
