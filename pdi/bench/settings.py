"""The tables and jobs that are measured, and what the paper reports for its own."""

from dataclasses import dataclass
from fractions import Fraction

PREDICTORS = [f"x{number}" for number in range(9)]
TARGET, ID = "y", "id"
UNIT = 1000
"""Every number is a whole multiple of 1 / UNIT."""
NETWORKS = ("lan", "metro", "wan")


@dataclass(frozen=True)
class Setting:
    """A table of the predictors and the target, and the radii for it.

    Horizontally each party has half of the rows. Vertically Alice has the first five columns.
    """

    rows: int
    gaps: int
    radii: dict[str, float]
    uniform: bool = False
    """Whether the predictors are uniform from 0 to 100 with the gaps in the middle, as the paper's
    share of neighbours needs, and not standard normal."""


def whole(rows: int, gaps: int) -> Setting:
    return Setting(rows, gaps, dict.fromkeys(("x0", "x1", "x5", "x6"), 0.5))


def one_gap(rows: int, radius: float) -> Setting:
    return Setting(rows, 1, dict.fromkeys(PREDICTORS, radius), uniform=True)


# The three half-cells around the middle hold 0.6 or 0.555 of a column, and so in all nine
# 1% or 0.5% of the rows.
PAPER_TABLES = {"medium": (50_000, 40), "large": (100_000, 37)}

# Kati, Kerschbaum and Blanton, the two tables of performance: MB, then seconds on each network.
PAPER = {
    ("horizontal", "plain", "mean"): {
        "medium": (28.25, 10.378, 11.718, 16.717),
        "large": (55.46, 22.374, 23.902, 32.082),
    },
    ("horizontal", "plain", "sample"): {
        "medium": (31.37, 10.354, 12.218, 18.331),
        "large": (62.35, 22.693, 25.455, 33.863),
    },
    ("horizontal", "blind", "mean"): {
        "medium": (561.93, 20.709, 23.742, 55.734),
        "large": (1123.1, 38.018, 42.863, 104.493),
    },
    ("horizontal", "blind", "sample"): {
        "medium": (76.44, 6.013, 7.779, 15.39),
        "large": (151.57, 8.407, 10.542, 22.632),
    },
    ("vertical", "plain", "mean"): {
        "medium": (0.88, 0.532, 0.949, 2.979),
        "large": (0.89, 0.570, 1.156, 2.984),
    },
    ("vertical", "blind", "mean"): {
        "medium": (7.23, 1.883, 3.487, 8.199),
        "large": (15.13, 2.241, 3.959, 9.066),
    },
    ("vertical", "blind", "sample"): {
        "medium": (8.35, 1.974, 3.259, 8.471),
        "large": (17.47, 2.357, 4.019, 9.742),
    },
}


def is_right(text: str | None, neighbours: list[int], strategy: str) -> bool:
    """Hold a filled cell against its neighbours' values, counted in 1 / UNIT."""
    if not text or not neighbours:
        return not text and not neighbours
    if strategy == "sample":
        return Fraction(text) * UNIT in neighbours
    return Fraction(text) * UNIT == round(Fraction(sum(neighbours), len(neighbours)))
