"""The options whose value is one of a few words."""

from enum import StrEnum


class Split(StrEnum):
    """How the table is divided between the parties."""

    VERTICAL = "vertical"
    HORIZONTAL = "horizontal"


class Strategy(StrEnum):
    """What a fill is: an expected value, a random draw, or the likeliest category."""

    MEAN = "mean"
    SAMPLE = "sample"
    MODE = "mode"


class Access(StrEnum):
    """Whether one party may see which records are a gap's neighbours (`plain`), or neither."""

    BLIND = "blind"
    PLAIN = "plain"


class Protocol(StrEnum):
    """Which protocol computes the paper's rule."""

    AUTO = "auto"
    PAPER = "paper"
    BATCH = "batch"


class Search(StrEnum):
    """How a job without a plan finds one."""

    MODEL = "model"
    PAPER = "paper"


class Pattern(StrEnum):
    """How `pdi evaluate` chooses the cells to hide: missing completely at random, at random
    given another column, or not at random."""

    MCAR = "mcar"
    MAR = "mar"
    MNAR = "mnar"
