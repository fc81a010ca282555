"""What both parties know of a job: its two messages, the bounds, and the noise that follows.

The *totals* are a matrix with a column for each of Alice's features. It has a row for each of Bob's
factors, and below those one for each feature. A person adds the outer product of their factors and
features to the first part, and that of their features with themselves to the second. Each party
limits the length of a person's vector, and so the length of all that the person adds.
"""

import math
from typing import Annotated

import msgspec
import numpy as np

from pdi.arrays import Floats, Rows, ceil_div, size_class
from pdi.evidence.totals.join import JoinShape
from pdi.privacy.noise import deviation
from pdi.tables.sheet import MAX_ROWS

UNIT = 32
"""One standard deviation of a feature, in the integers that are summed."""
FEATURE_BOUND = 127
MAX_FEATURES = 48
FACTOR_LENGTH = 2048
SQUARES_SHARE = 0.25
"""The share of a job's budget that pays for the products of features with features."""
MIN_SPEND = 0.01
FACTORS_PER_BUDGET = 1024
"""All jobs together get so many factors, which limits what overlong ones could show."""
MAX_WIDTH = 256
_FACTORS_PER_COLUMN = 8
_LARGEST_NOISE = 10
"""In standard deviations. More would wrap around, which harms the result and not the privacy."""

Ticket = Annotated[str, msgspec.Meta(pattern="^[0-9a-f]{32}$")]
People = Annotated[int, msgspec.Meta(ge=1, le=2 * MAX_ROWS)]


class Request(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Bob's message. It follows from his numbers of rows and columns, both rounded up."""

    people: People
    width: Annotated[int, msgspec.Meta(ge=1, le=MAX_WIDTH)]
    """The number of factors."""
    earlier: Ticket | None = None
    """A job that broke after he had kept his share of the totals."""


class Offer(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Alice's reply. It follows from the request, her policy and what she has released."""

    ticket: Ticket
    """The request's earlier one if she has the answer to that, and otherwise a new one."""
    bob_people: People
    alice_people: People
    width: Annotated[int, msgspec.Meta(ge=1, le=MAX_WIDTH)]
    features: Annotated[int, msgspec.Meta(ge=1, le=MAX_FEATURES)]
    length: Annotated[int, msgspec.Meta(ge=UNIT, le=FEATURE_BOUND * MAX_FEATURES)]
    """The most that the Euclidean length of a person's features can be."""
    rho: Annotated[float, msgspec.Meta(gt=0, le=1e6)]

    @property
    def totals(self) -> tuple[int, int]:
        return self.width + self.features, self.features

    @property
    def parts(self) -> list[tuple[int, float, float]]:
        """The rows, the sensitivity and the rho of each of the two parts of the totals."""
        return [
            (self.width, float(self.length * FACTOR_LENGTH), (1 - SQUARES_SHARE) * self.rho),
            (self.features, float(self.length**2), SQUARES_SHARE * self.rho),
        ]

    @property
    def deviations(self) -> list[float]:
        """The standard deviation of the noise in each part."""
        return [sensitivity * deviation(rho) for _, sensitivity, rho in self.parts]

    @property
    def join(self) -> JoinShape:
        noise = math.ceil(_LARGEST_NOISE * max(self.deviations))
        bounds = (FEATURE_BOUND,) * self.features
        return JoinShape(self.alice_people, self.bob_people, bounds, FACTOR_LENGTH, noise)


def rounded_up(people: int) -> int:
    """Round up by at most an eighth, and to at least 256."""
    step = size_class(people) // 16 or 1
    return max(ceil_div(people, step) * step, 256)


def most_factors(spend: float) -> int:
    return min(int(FACTORS_PER_BUDGET * spend), MAX_WIDTH)


def width_for(columns: int, spend: float) -> int:
    return min(_FACTORS_PER_COLUMN * size_class(columns, 8), most_factors(spend))


def shortened(vectors: Floats, length: float) -> tuple[Rows, Floats]:
    """Return each row as integers whose Euclidean length is at most `length`, and the weight by
    which it was multiplied to get there. A row that is not finite becomes zero."""
    vectors = np.where(np.isfinite(vectors).all(axis=1, keepdims=True), vectors, 0)
    room = length - math.sqrt(vectors.shape[1]) / 2 - 0.01  # rounding moves each entry by a half
    weights = room / np.maximum(np.linalg.norm(vectors, axis=1), room)
    return np.rint(vectors * weights[:, None]).astype(np.int64), weights
