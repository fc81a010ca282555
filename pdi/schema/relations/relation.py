"""What every kind of relation provides, and the one way in which fills are made to keep them all.

Each fill has a range within which it may still move. The columns are settled one at a time: a fill
takes its share of any error, moves into its range, and is fixed. The relations then narrow the
ranges of the other fills, so that no choice rules out a later one. This is sequential imputation
under edit rules, as in chapter 9 of de Waal, Pannekoek and Scholtus, Handbook of Statistical Data
Editing and Imputation (2011).
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from pdi.arrays import Mask
from pdi.schema.draft import Draft, DraftColumn

KEYWORD = "determines"
Part = Sequence[DraftColumn]
"""The columns of a draft that one relation ties together, in its order."""


@dataclass(frozen=True)
class Relation(ABC):
    """`str` gives its formula, as a schema file holds it."""

    columns: tuple[str, ...]

    def within(self, draft: Draft) -> Part:
        return [draft[name] for name in self.columns]

    @abstractmethod
    def broken(self, part: Part) -> Mask:
        """Mark the rows that have all its cells, and in which it does not hold."""

    def narrow(self, part: Part) -> Iterable[str]:
        """Limit the fills to what the other cells allow, and name the columns that this changed."""
        return ()

    @abstractmethod
    def adjust(self, part: Part, at: int) -> None:
        """Move one column's free fills by their share of what is wrong, before they are fixed."""


def narrow(relations: Sequence[Relation], draft: Draft, changed: Collection[str]) -> None:
    """Each pass carries the limits one link further along a chain such as a <= b <= c."""
    for _ in relations:
        due = [own for own in relations if any(name in changed for name in own.columns)]
        if not (changed := {name for own in due for name in own.narrow(own.within(draft))}):
            return


def keep(relations: Sequence[Relation], draft: Draft, order: Iterable[str]) -> None:
    for name in order:
        for relation in (own for own in relations if name in own.columns):
            relation.adjust(relation.within(draft), relation.columns.index(name))
        draft[name].settle()
        narrow(relations, draft, [name])


def quoted(name: str) -> str:
    """Return a column's name as a formula writes it."""
    plain = re.fullmatch(r"[^\W\d][\w.]*", name) and name != KEYWORD
    return name if plain else f"`{name.replace('`', '``')}`"


def number(value: float) -> str:
    return f"{value:.15g}"


def added(constant: float) -> str:
    return f" {'-+'[constant > 0]} {number(abs(constant))}" if constant else ""
