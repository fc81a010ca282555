"""Making two parties' columns comparable, for the horizontal split."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdi.config.choices import Strategy
from pdi.models.values import DIGITS_BY_LIMBS, EXACT, LIMB_BITS, limbs_for, scaled, unscaled
from pdi.tables.column import Value
from pdi.tables.numbers import decimals_of
from pdi.tables.table import MISSING, Column, Kind, Table

# A label enters the arithmetic as a hash. Two collide with a chance below 2^-44: a mode has at
# most 512 labels, and a sample as many as there are rows.
LABEL_LIMBS = {Strategy.MODE: 2, Strategy.SAMPLE: 3}


def keys(column: Column) -> list[str]:
    """Return each label in the form in which the parties compare it."""
    if column.numbers is None:
        return column.keys()
    return [str(value.normalize(EXACT)) if value else "0" for value in column.exact_values()]


def folded(table: Table) -> Table:
    """Merge the labels that differ only in letter case, into the most common of them."""
    return replace(table, columns={name: _folded(c) for name, c in table.columns.items()})


def _folded(column: Column) -> Column:
    if column.numbers is not None or len(set(names := column.keys())) == len(names):
        return column
    spellings: dict[str, str] = {}
    for label in np.argsort(-column.counts, kind="stable"):
        spellings.setdefault(names[label], column.labels[int(label)])
    places = {name: place for place, name in enumerate(spellings)}
    codes = np.array([*(places[name] for name in names), MISSING])[column.codes]
    return replace(column, codes=codes, labels=list(spellings.values()))


def partner_names(table: Table, names: Sequence[str]) -> dict[str, str]:
    """Return the other party's name for each of the columns for which one is declared."""
    declared = table.sheet.reading.partners()
    return {name: own.name for name, own in declared.items() if own.name and name in names}


def emptied(name: str, rows: int) -> Column:
    """Return a column with no value. It takes no memory, however many names a peer sends."""
    return Column(name, -1, np.broadcast_to(MISSING, rows), [], np.broadcast_to(np.nan, rows))


def decimals(column: Column, *, as_written: bool) -> int:
    """Count the decimals. Trailing zeros count only at Bob, whose column the fills are to match."""
    values = column.exact_values()
    return decimals_of(values if as_written else (value.normalize(EXACT) for value in values))


@dataclass(frozen=True)
class Form:
    """How both parties turn a target column's values into the same integers, *tokens*."""

    kind: Kind
    decimals: int
    limbs: int

    @property
    def origin(self) -> int:
        """Public, even, and below every value, so that no bound is exchanged."""
        return int(-(10 ** DIGITS_BY_LIMBS[self.limbs]))

    def tokens(self, column: Column) -> list[int]:
        """Return one per label."""
        if self.kind is not Kind.TEXT:
            return [n - self.origin for n in scaled(column.exact_values(), self.decimals)]
        size = self.limbs * LIMB_BITS // 8
        hashes = (hashlib.blake2b(key.encode(), digest_size=size) for key in keys(column))
        return [int.from_bytes(digest.digest()) >> 1 for digest in hashes]

    def value(self, column: Column, token: int) -> Value:
        return column.value(unscaled(token + self.origin, self.decimals), self.kind)


def needed_limbs(column: Column, decimals: int) -> int:
    amounts = scaled(column.exact_values(), decimals)
    return limbs_for(column, amounts, max(map(abs, amounts), default=0), decimals)
