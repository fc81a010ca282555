"""What every kind of relation provides."""

import re
from abc import ABC, abstractmethod

from pdi.arrays import Mask
from pdi.schema.draft import Draft

KEYWORD = "determines"


class Relation(ABC):
    """`str` gives its formula, as a schema file holds it."""

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]: ...

    @abstractmethod
    def broken(self, draft: Draft) -> Mask:
        """Mark the rows that have all its cells, and in which it does not hold."""

    def deduce(self, draft: Draft) -> None:  # noqa: B027
        """Fix the fills that follow from cells which cannot move."""


def quoted(name: str) -> str:
    """Return a column's name as a formula writes it."""
    plain = re.fullmatch(r"[^\W\d][\w.]*", name) and name != KEYWORD
    return name if plain else f"`{name.replace('`', '``')}`"


def number(value: float) -> str:
    return f"{value:.15g}"
